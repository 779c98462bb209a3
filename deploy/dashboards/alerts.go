package main

import "go.yaml.in/yaml/v3"

// alert is a rule, with series in promtool's notation that keep it quiet and that make it fire.
type alert struct {
	name, severity, lasting string
	query, summary          string
	series, well, ill       string
}

// grows is an alert on a counter that should stand still.
func grows(name, severity, series, summary string) alert {
	return alert{name, severity, "0s", "increase(" + series + "[1m]) > 0", summary, series, "5x60", "0+1x60"}
}

func alerts() []alert {
	alerts := []alert{
		{
			"WrongRead", "critical", "0s", "cellcache_load_violations_total > 0",
			"A read broke a promise. Keep the load's log, which names it, and report the bug.", "cellcache_load_violations_total", "0x60", "1x60",
		},
		{"TargetDown", "critical", "15s", "up == 0", "{{ $labels.instance }} does not answer. Read its log.", "up", "1x60", "0x60"},
		{
			"StationMissing", "critical", "15s", "max_over_time(mss_period_seconds[10m]) unless mss_period_seconds",
			"Station {{ $labels.instance }} has gone. Start it, or remove it from its group.", "mss_period_seconds", "1x60", "1x10 stale",
		},
		{
			"UnitStale", "warning", "15s", "mu_snapshot_age_seconds > scalar(4 * max(mss_period_seconds) or vector(4))",
			"{{ $labels.instance }} cannot answer fresh reads. The problem in its /v1/status says why.", "mu_snapshot_age_seconds", "0.5x60", "1+2x60",
		},
		{
			"CtncStalled", "critical", "15s", "mss_ctnc_lag_seconds > 5",
			"{{ $labels.instance }} gets no new snapshots. The problem in its /v1/status names the peer.", "mss_ctnc_lag_seconds", "0.1x60", "1+2x60",
		},
		{
			"PeerDown", "critical", "15s", "mss_peer_up == 0",
			"{{ $labels.instance }} is out of touch with {{ $labels.peer }}. Bring that back, or remove it.", "mss_peer_up", "1x60", "0x60",
		},
		grows("StoreErrors", "critical", "mss_store_errors_total", "{{ $labels.instance }} cannot read or write its database. Check its disk and its log."),
		grows("StationShedding", "warning", "mss_shed_total", "{{ $labels.instance }} is dropping requests. Raise --rate, enlarge the caches, or split the cell."),
		grows("ReportsTooLarge", "warning", "mss_skipped_reports_total", "The reports of {{ $labels.instance }} take longer than a period. Shorten --window."),
		grows("CacheDropped", "info", "mu_cache_drops_total", "{{ $labels.instance }} lost its whole cache. If that recurs, lengthen --window."),
	}
	for _, daemon := range []struct{ name, prefix string }{{"Station", "mss_"}, {"Unit", "mu_"}} {
		rejected := daemon.prefix + "rejected_datagrams_total"
		alerts = append(alerts, alert{
			daemon.name + "RejectsDatagrams", "warning", "15s", "rate(" + rejected + `{reason=~"unauthentic|sealed|unsealed|unknown_format|other_history"}[30s]) > 0`,
			"{{ $labels.instance }} drops datagrams as {{ $labels.reason }}. Compare keys, groups and releases.", rejected + `{reason="unauthentic"}`, "5x60", "0+1x60",
		}, alert{
			daemon.name + "LinkDown", "warning", "15s", daemon.prefix + "links_down > 0",
			"An interface of {{ $labels.instance }} is missing or unfit. Its log says how.", daemon.prefix + "links_down", "0x60", "1x60",
		}, grows(daemon.name+"Overruns", "warning", daemon.prefix+"socket_overruns_total",
			"The socket buffer of {{ $labels.instance }} overflows. Raise net.core.rmem_max, or pace the station with --rate."))
	}
	return alerts
}

func rulesFile() ([]byte, error) {
	type rule struct {
		Alert, Expr, For    string
		Labels, Annotations map[string]string
	}
	type group struct {
		Name  string
		Rules []rule
	}
	all := group{Name: "cellcache"}
	for _, a := range alerts() {
		all.Rules = append(all.Rules, rule{a.name, a.query, a.lasting, map[string]string{"severity": a.severity}, map[string]string{"summary": a.summary}})
	}
	content, err := yaml.Marshal(map[string][]group{"groups": {all}})
	return append([]byte("# Generated from deploy/dashboards/alerts.go; do not edit.\n"), content...), err
}
