package main

func cellCarousel() row {
	return row{"The carousel", []panel{
		graph("Time of a cycle", "s", "The longest that a read waits for an item. It is 0 with no carousel.", line{"cycle", ofStation("mss_carousel_cycle_seconds")}),
		graph("Items on it", "short", "Keys under the carousel's prefix.", line{"items", ofStation("mss_carousel_items")}),
		cellUnits.sources(),
		cellUnits.latency(),
	}}
}

func unitCarousel() row {
	return row{"The carousel", []panel{
		oneUnit.sources(),
		graph("Listening only", "short", "1 while the station does not answer, so that ages rest on the wall clocks.", line{"listening only", oneUnit.gauge("mu_listening_only")}),
	}}
}

func (s scope) sources() panel {
	return graph("Uncached keys", "ops", "Keys that reads waited for: brought by the carousel, or asked of the station.",
		line{"from the carousel", total(s.rate("mu_carousel_keys_total", ""))}, line{"requested", total(s.rate("mu_requested_keys_total", ""))})
}
