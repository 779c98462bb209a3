// Package lab runs experiments: it sweeps their parameters over several seeds,
// and makes tables, CSV and plots of the results. The experiments themselves
// are in package experiments.
package lab

// Experiment is a simulation and the ways in which it can be varied.
type Experiment struct {
	Name, About string
	Params      []Param
	// Seeds is how many runs each point gets by default.
	Seeds    int
	Measures []Measure
	Plots    []Plot
	// Check, if not nil, refuses a point whose parameters do not go together.
	Check func(Point) error
	// Run makes one run. The point and the seed must decide its result. Runs go on in parallel.
	Run func(p Point, seed uint64) (Values, error)
}

// Values has a number for each of an experiment's measures. NaN means that the run had none.
type Values map[string]float64

// Measure is something that a run finds.
type Measure struct {
	Name string
	// Label is for the axis of a plot, and includes the unit.
	Label    string
	Decimals int
	// IsTotal adds the runs up, where other measures are averaged.
	IsTotal bool
}

// Plot draws one measure against one parameter. It has a line for each
// combination of the other parameters that are swept.
type Plot struct {
	X, Y string
	LogY bool
	// Split, if set, names a parameter for each of whose values there is a plot of its own.
	Split string
}
