package demo

import (
	"context"
	"sync/atomic"
	"time"

	"cellcache/internal/check"
	"cellcache/internal/device"
	"cellcache/internal/model"
	"cellcache/internal/unit"
)

const (
	readEvery   = 5 * time.Millisecond
	readTimeout = 100 * time.Millisecond
	keysPerRead = 3
)

// roamer is a unit that goes in and out of range.
type roamer struct {
	name   string
	device *device.Device
	isAway atomic.Bool
}

func (d *Demo) openRoamer(name string) (u *roamer, err error) {
	u = &roamer{name: name}
	u.device, err = device.Open(device.Config{Groups: []string{d.group}, InRange: func(model.LinkID) bool { return !u.isAway.Load() }})
	return u, err
}

// keepReading does as an application would: it asks for fresh data, and when
// out of range takes what there is.
func (d *Demo) keepReading(ctx context.Context, u *roamer) {
	for pause(ctx, readEvery) {
		keys := make([]string, keysPerRead)
		for i := range keys {
			keys[i] = accountKey(anyAccount())
		}
		maxAge := unit.DefaultAgePeriods * period
		if u.isAway.Load() {
			maxAge = model.Forever
		}
		readCtx, cancel := context.WithTimeout(ctx, readTimeout)
		started := d.now()
		answer, err := u.device.Read(readCtx, keys, unit.Freshness{MaxAge: maxAge})
		if cancel(); err != nil {
			continue // it is counted by the unit, and shows in the table
		}
		read := check.Read{Unit: u.name, Start: started, End: d.now(), MaxAge: &maxAge, Snapshot: check.Version(answer.Snapshot), Age: answer.Age}
		for i, item := range answer.Items {
			read.Items = append(read.Items, check.Item{Key: keys[i], Value: item.Value, Version: check.Version(item.Version), Found: item.Exists})
		}
		d.checker.Observe(read)
	}
}

// keepDroppingOut takes u away for less than the window, and every third time for more.
func (d *Demo) keepDroppingOut(ctx context.Context, u *roamer, turn int) {
	for stay := time.Duration(turn) * time.Second; pause(ctx, stay); stay, turn = 4*time.Second, turn+1 {
		absence := window * 2 / 5
		if turn%3 == 0 {
			absence = window * 3 / 2
		}
		before := u.device.Status()
		u.isAway.Store(true)
		d.tell("%s drops out for %v with %d items; it reads on from its cache", u.name, absence, before.Items)
		if !pause(ctx, absence) {
			return
		}
		before = u.device.Status()
		u.isAway.Store(false)
		if _, err := u.device.Read(ctx, nil, unit.Freshness{MaxAge: 0}); err != nil {
			return
		}
		after := u.device.Status()
		if changed := int(after.Invalidated - before.Invalidated); after.Drops == before.Drops {
			d.tell("%s is back and reconciles: %d items had changed, it keeps %d", u.name, changed, max(0, before.Items-changed))
		} else {
			d.tell("%s is back, but was away longer than the %v window: it starts afresh", u.name, window)
		}
	}
}
