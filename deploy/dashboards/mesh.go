package main

// meshUnits are those that run with --mesh.
var meshUnits = scope{labels: `job="mu"`, join: ` and on (instance) mu_mesh_hops`}

func mesh() board {
	u := meshUnits
	each := func(query string) line { return line{"{{instance}}", query} }
	return board{name: "mesh", title: "mesh", override: "mesh", rows: []row{
		{"Now", []panel{
			figure("Units without a path", "short", "They answer no fresh read.", "sum(mu_mesh_hops == bool 0)", badIfAny...),
			figure("Units on the host's routing", "short", "They have no parent, and call the station themselves.", "sum(mu_mesh_routed)", warnIfAny...),
			figure("Relays", "short", "Units that have a child.", "sum(mu_mesh_children > bool 0)", neutral...),
			figure("Most hops", "short", "Links between the farthest unit and its station.", "max(mu_mesh_hops)", neutral...),
		}},
		{"The tree", []panel{
			graph("Hops", "short", "Links between a unit and its station. At 0 it has no path.", each("mu_mesh_hops")),
			graph("Worst link", "percentunit", "Measured loss of the worst link on a unit's path.", each("mu_mesh_worst_link_loss_ratio")),
			graph("Neighbours", "short", "Units whose hellos a unit hears. With one, it has no other path.", each("mu_mesh_neighbours")),
			graph("Changes of parent", "opm", "Many mean that links come and go.", each("60 * "+rate("mu_mesh_parent_changes_total"))),
		}},
		{"What the units get", []panel{
			u.snapshotAge(),
			u.latency(),
			graph("Keys by source", "ops", "All that are read, those from a unit's own cache, and those from another's.",
				line{"all", total(u.rate("mu_read_keys_total", ""))}, line{"own cache", total(u.rate("mu_read_keys_total", `,result="hit"`))},
				line{"{{from}}", by("from", rate("mu_mesh_neighbour_hits_total"))}),
		}},
		{"What they do for each other", []panel{
			graph("Children", "short", "Units that follow a unit.", each("mu_mesh_children")),
			graph("Keys served", "ops", "Keys that a unit's cache gives to others.", each(eachUnit(rate("mu_mesh_served_keys_total")))),
			graph("Relaying", "ops", "Keys sent to children on request, changes told to them, and new values sent unasked.",
				line{"keys", total(rate("mu_mesh_relayed_keys_total"))}, line{"callbacks", total(rate("mu_mesh_callbacks_total"))}, line{"pushes", total(rate("mu_mesh_pushes_total"))}),
			graph("Bytes by kind", "Bps", "UDP payload sent to neighbours and children.", line{"{{kind}}", by("kind", rate("mu_mesh_sent_bytes_total"))}),
		}},
	}}
}
