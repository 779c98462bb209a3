package main

// These panels suit any scope, and so any dashboard.

func (s scope) snapshotAge() panel {
	return ages("Snapshot age", "By unit. Above the limit, a default read waits.", "{{instance}}", s.gauge("mu_snapshot_age_seconds"), line{"limit", staleAfter})
}

func (s scope) movements() panel {
	perMinute := func(name string) string { return "60 * " + total(s.rate(name, "")) }
	return graph("Handoffs and drops", "opm", "A handoff or a reconnection keeps the cache. A drop loses all of it.",
		line{"handoffs", perMinute("mu_handoffs_total")}, line{"reconnections", perMinute("mu_reconnections_total")}, line{"cache drops", perMinute("mu_cache_drops_total")})
}

func (s scope) latency() panel {
	return graph("Time to answer", "s", "Of reads at the units. A hit counts as 0.", s.readTime(0.5), s.readTime(0.9), s.readTime(0.99))
}
