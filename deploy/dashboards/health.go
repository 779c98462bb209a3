package main

func healthRow() row {
	both := func(name string) string { return total(rate("mss_"+name)) + " + " + total(rate("mu_"+name)) }
	return row{"Health", []panel{
		graph("Daemons that answer", "short", "Targets that Prometheus can scrape.", line{"{{job}}", by("job", "up")}),
		graph("Alerts", "short", "Those that are firing. Prometheus has their summaries, which say what to do.",
			line{"{{alertname}}", by("alertname", `ALERTS{alertstate="firing"}`) + ` or on () label_replace(vector(0), "alertname", "none", "", "")`}),
		graph("Datagrams dropped", "pps", "By stations and units: rejected on arrival, or lost to a full socket buffer.",
			line{"rejected", both("rejected_datagrams_total")}, line{"overruns", both("socket_overruns_total")}),
	}}
}
