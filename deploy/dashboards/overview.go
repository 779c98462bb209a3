package main

func overview() board {
	u := allUnits
	return board{name: "overview", title: "overview", rows: []row{
		{"Is it right, fresh and cheap?", []panel{
			figure("Wrong reads", "short", "Reads of the load that broke a promise. Anything but 0 is a bug.", total("cellcache_load_violations_total"), badIfAny...),
			figure("Stale units", "short", "Units too old for a default read: over four periods, or of unknown age.",
				total("mu_snapshot_age_seconds > bool scalar(4 * max(mss_period_seconds))"), warnIfAny...),
			figure("Oldest snapshot", "s", "The greatest age that any unit knows its snapshot to have.", "max"+known("mu_snapshot_age_seconds"), neutral...),
			figure("Hit ratio", "percentunit", "Share of keys read from the caches.", u.hitRatio(total), neutral...),
			figure("On the air", "Bps", "UDP payload sent by all stations and units.", total(rate("mss_sent_bytes_total"))+" + "+total(rate("mu_sent_bytes_total")), neutral...),
			figure("Alerts", "short", "Alerts that are firing; Prometheus lists them.", `count(ALERTS{alertstate="firing"}) or vector(0)`, badIfAny...),
		}},
		{"Right", []panel{
			graph("Reads judged", "reqps", "Each read of the load is compared with the true history.",
				line{"judged", total(rate("cellcache_load_judged_reads_total"))}, line{"wrong", total(rate("cellcache_load_violations_total"))}),
			graph("Reads by result", "reqps", "A timeout is a read that a unit would not answer with old data.", line{"{{result}}", by("result", u.rate("mu_reads_total", ""))}),
			graph("Writes by result", "wps", "Transactions at all stations.", line{"{{result}}", by("result", rate("mss_writes_total"))}),
		}},
		{"Fresh", []panel{
			graph("Snapshot age", "s", "By unit. A gap is an unknown age.", line{"{{instance}}", known("mu_snapshot_age_seconds")}),
			graph("ctnc lag", "s", "How far each station may be behind the writes. It grows everywhere while a peer is silent.", line{"{{cell}}", known("mss_ctnc_lag_seconds")}),
			graph("Units in each cell", "short", "Units that are hearing each station.",
				line{"{{station}}", by("station", "mu_station_info * on (instance) group_left mu_connected")}),
		}},
		{"Cheap", []panel{
			graph("Bytes by kind", "Bps", "UDP payload from the stations, and from the units.",
				line{"{{kind}}", by("kind", rate("mss_sent_bytes_total"))}, line{"uplink", total(rate("mu_sent_bytes_total"))}),
			graph("Hit ratio", "percentunit", "Share of keys read from the cache, by unit.", line{"{{instance}}", u.hitRatio(eachUnit)}),
			u.movements(),
		}},
	}}
}

func (s scope) movements() panel {
	perMinute := func(name string) string { return "60 * " + total(s.rate(name, "")) }
	return graph("Handoffs and drops", "opm", "A handoff or a reconnection keeps the cache. A drop loses all of it.",
		line{"handoffs", perMinute("mu_handoffs_total")}, line{"reconnections", perMinute("mu_reconnections_total")}, line{"cache drops", perMinute("mu_cache_drops_total")})
}

func (s scope) latency() panel {
	return graph("Time to answer", "s", "Of reads at the units. A hit counts as 0.", s.readTime(0.5), s.readTime(0.9), s.readTime(0.99))
}
