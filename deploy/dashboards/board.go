package main

// board is a dashboard.
type board struct {
	name, title string
	// override, if set, is the one that gives it data in the testbed: vs for docker-compose.vs.yml.
	override string
	// variable, if set, is chosen at the top from the values of a label.
	variable *variable
	rows     []row
}

type variable struct{ name, label, of string }

// row is panels side by side, which share the width.
type row struct {
	title  string
	panels []panel
}

// panel is a graph, or with levels a single figure in their colours.
type panel struct {
	title, about, unit string
	lines              []line
	levels             []level
	// limit, if set, is drawn across a graph.
	limit float64
	// shade, if set, is a query: the graph is red wherever that is 1.
	shade *line
}

// line is a query. A legend of {{instance}} links it to that unit, {{cell}} or {{station}} to that cell.
type line struct{ legend, query string }

// level is the colour of a figure from a value on; the first is that of all below.
type level struct {
	from  float64
	color string
}

func graph(title, unit, about string, lines ...line) panel {
	return panel{title: title, about: about, unit: unit, lines: lines}
}

func figure(title, unit, about, query string, levels ...level) panel {
	return panel{title: title, about: about, unit: unit, lines: []line{{title, query}}, levels: levels}
}

// ages is a graph of ages. No axis can show one of +Inf, so it shades the graph instead.
func ages(title, about, legend, query string, others ...line) panel {
	p := graph(title, "s", about+" Red shading means that an age is unknown.", append([]line{{legend, known(query)}}, others...)...)
	p.shade = &line{"unknown", "max(" + query + " == bool +Inf)"}
	return p
}

func (p panel) withLimit(limit float64) panel {
	p.limit = limit
	return p
}

var (
	neutral   = []level{{0, "blue"}}
	badIfAny  = []level{{0, "green"}, {1, "red"}}
	warnIfAny = []level{{0, "green"}, {1, "orange"}}
)
