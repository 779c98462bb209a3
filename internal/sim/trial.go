package sim

import (
	"errors"
	"fmt"
	"time"

	"cellcache/internal/cache"
	"cellcache/internal/check"
	"cellcache/internal/ir"
	"cellcache/internal/station"
	"cellcache/internal/unit"
	"cellcache/internal/wire"
)

// maxDrift is how far a clock may run fast or slow: half of what units allow between two.
const maxDrift = 100e-6

// The phases of a trial, in report periods.
const (
	stormPeriods = 120
	calmPeriods  = 60
)

// Trial is one run of the fault search: a random cell and workload under a
// random storm of faults, then a calm in which every unit must answer again.
type Trial struct {
	Seed   uint64
	Scheme ir.Scheme
}

// Outcome is the result of a Trial.
type Outcome struct {
	check.Verdict
	Hits, Timeouts int
	// Err is a failure other than a broken promise, such as a unit that stayed mute.
	Err error
}

type trial struct {
	*World
	period   time.Duration
	stations []*Station
	units    []*Unit
	keys     []string
	values   int
	isCalm   bool
	outcome  Outcome
	images   []Image
}

// Run runs the trial.
func (t Trial) Run() Outcome {
	run := &trial{World: NewWorld(t.Seed)}
	run.build(t.Scheme)
	run.startWorkload()
	run.startStorm()
	run.Run(stormPeriods * run.period)
	run.calm()
	mute := run.expectAnswers()
	run.outcome.Verdict, run.outcome.Err = run.Checker.Verdict(), errors.Join(run.Err(), mute)
	return run.outcome
}

func pick[T any](w *World, choices ...T) T { return choices[w.Random.IntN(len(choices))] }

// periods picks one of these counts of periods.
func (t *trial) periods(counts ...int) time.Duration {
	return time.Duration(pick(t.World, counts...)) * t.period
}

func (t *trial) drift() float64 { return pick(t.World, 0, maxDrift, -maxDrift) }

func (t *trial) build(scheme ir.Scheme) {
	w := t.World
	if w.Chance(0.5) {
		w.Key = &wire.Key{1}
	}
	t.period = pick(w, 100*time.Millisecond, 250*time.Millisecond, time.Second)
	s := w.NewStation(station.Config{
		Name: "station", Scheme: scheme, Period: t.period, Window: t.periods(1, 4, 15, 60),
		Piggyback: pick(w, 0, 4, 64), Rate: pick[int64](w, 0, 0, 125_000),
	})
	s.Retain, s.Drift = pick(w, s.Config.Window, 2*s.Config.Window), t.drift()
	s.Start()
	t.stations = append(t.stations, s)
	for range 2 + w.Random.IntN(2) {
		u := w.NewUnit(UnitConfig{Limits: cache.Limits{Items: pick(w, 4, 20, 1000), Bytes: pick[int64](w, 4<<10, 1<<20)}, Durable: w.Chance(0.5)})
		u.Drift = t.drift()
		u.MoveTo(s)
		u.Start()
		t.units = append(t.units, u)
	}
	for i := range pick(w, 6, 30) {
		t.keys = append(t.keys, fmt.Sprintf("prices/item-%d", i))
	}
}

// every calls do again and again until the calm, at random gaps of up to so many periods.
func (t *trial) every(periods float64, do func()) {
	t.After(t.Between(0, time.Duration(periods*float64(t.period))), func() {
		if !t.isCalm {
			do()
			t.every(periods, do)
		}
	})
}

// expectAnswers has each unit read every key at the newest snapshot.
func (t *trial) expectAnswers() (err error) {
	reads := make([]*Read, len(t.units))
	for i, u := range t.units {
		reads[i] = &Read{Keys: t.keys, Freshness: unit.Freshness{MaxAge: 0}, Timeout: calmPeriods*t.period + 10*time.Second}
		u.Read(reads[i])
	}
	for i, r := range reads {
		if t.RunUntil(r.Timeout, func() bool { return r.IsOver }); r.Err != nil {
			err = errors.Join(err, fmt.Errorf("unit %d did not recover: %w", i, r.Err))
		}
	}
	return err
}
