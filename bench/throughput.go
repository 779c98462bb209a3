package main

import (
	"sync/atomic"
	"time"
)

const (
	loadTime = 3 * time.Second
	// maxSteps bounds a worker where the machine is very fast.
	maxSteps = 5_000_000
)

// throughput is what a server did under a closed loop of workers.
type throughput struct{ perSecond, serverMicros float64 }

// saturate has each worker take steps for loadTime. A step returns how many operations it made.
func saturate(usageOf func() (usage, error), workers int, step func(worker, n int) (int, error)) (throughput, error) {
	before, err := usageOf()
	if err != nil {
		return throughput{}, err
	}
	var isOver atomic.Bool
	var total atomic.Int64
	started := time.Now()
	defer time.AfterFunc(loadTime, func() { isOver.Store(true) }).Stop()
	err = inParallel(workers, func(worker int) error {
		made := 0
		for n := 0; n < maxSteps && !isOver.Load(); n++ {
			operations, err := step(worker, n)
			if err != nil {
				return err
			}
			made += operations
		}
		total.Add(int64(made))
		return nil
	})
	if err != nil {
		return throughput{}, err
	}
	took, operations := time.Since(started), float64(total.Load())
	after, err := usageOf()
	return throughput{operations / took.Seconds(), float64((after.cpu - before.cpu).Microseconds()) / operations}, err
}
