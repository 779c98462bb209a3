package main

func peersRow() row {
	return row{"Peers", []panel{
		ages("ctnc lag", "How far the station may be behind the writes.", "lag", ofStation("mss_ctnc_lag_seconds")).withLimit(stalledAfter),
		graph("Peers in touch", "bool_yes_no", "Whether each peer, or etcd, answers and shares the database.", line{"{{peer}}", ofStation("mss_peer_up")}),
		graph("Silence of peers", "s", "Time since each peer, or etcd, was heard.", line{"{{peer}}", ofStation("mss_peer_silence_seconds")}),
		graph("Undecided writes", "short", "Durable transactions that wait for ctnc to pass them.", line{"undecided", ofStation("mss_undecided_writes")}),
	}}
}
