// Package demo runs stations and units in one process, over real multicast on
// loopback, while the checker judges every read.
package demo

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"sync"
	"time"

	"cellcache/internal/check"
	"cellcache/internal/ir"
	"cellcache/internal/station"
	"cellcache/internal/stationd"
)

// The cell is quicker than a real one, so that there is something to see.
const (
	period    = 200 * time.Millisecond
	window    = 3 * time.Second
	piggyback = 16
	unitCount = 4
)

// Demo is a running demonstration.
type Demo struct {
	dir     string
	group   string
	started time.Time
	checker *check.Checker
	station *stationd.Station
	units   []*roamer
	bank    bank

	mu     sync.Mutex
	events []string
}

// Start opens the station and the units. Close the demo when done.
func Start(ctx context.Context, scheme ir.Scheme) (*Demo, error) {
	dir, err := os.MkdirTemp("", "cellcache-demo-")
	if err != nil {
		return nil, err
	}
	// A group of its own keeps the demo apart from any daemons on this machine.
	group := fmt.Sprintf("239.255.%d.%d:7710", 100+rand.N(100), 1+rand.N(250))
	d := &Demo{dir: dir, group: group, started: time.Now(), checker: check.New()}
	if err := d.open(ctx, scheme); err != nil {
		return nil, errors.Join(err, d.Close())
	}
	return d, nil
}

func (d *Demo) open(ctx context.Context, scheme ir.Scheme) (err error) {
	d.station, err = stationd.Open(stationd.Config{
		Config:  station.Config{Name: "station", Scheme: scheme, Period: period, Window: window, Piggyback: piggyback},
		DataDir: d.dir, Group: d.group,
	})
	if err != nil {
		return err
	}
	for i := range unitCount {
		u, err := d.openRoamer(fmt.Sprint("unit-", i+1))
		if err != nil {
			return err
		}
		d.units = append(d.units, u)
	}
	return d.openAccounts(ctx)
}

// Run writes, reads and disconnects until ctx ends.
func (d *Demo) Run(ctx context.Context) error {
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	var workers sync.WaitGroup
	for i, u := range d.units {
		workers.Go(func() { d.keepReading(ctx, u) })
		if i > 0 { // the first stays in range, for comparison
			workers.Go(func() { d.keepDroppingOut(ctx, u, i) })
		}
	}
	err := d.keepTransferring(ctx)
	stop()
	workers.Wait()
	return err
}

// Close stops everything and removes the demo's data.
func (d *Demo) Close() (err error) {
	for _, u := range d.units {
		err = errors.Join(err, u.device.Close())
	}
	if d.station != nil {
		err = errors.Join(err, d.station.Close())
	}
	return errors.Join(err, os.RemoveAll(d.dir))
}

func (d *Demo) now() time.Duration { return time.Since(d.started) }

// maxEvents bounds those that wait for the next Frame.
const maxEvents = 100

func (d *Demo) tell(format string, args ...any) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if len(d.events) < maxEvents {
		d.events = append(d.events, fmt.Sprintf("%5.1fs  ", d.now().Seconds())+fmt.Sprintf(format, args...))
	}
}

// pause reports whether the whole of d passed before ctx ended.
func pause(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-ctx.Done():
		return false
	}
}
