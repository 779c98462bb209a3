package sim

import (
	"slices"
	"time"

	"cellcache/internal/model"
)

// Link is how a unit's radio, or the backbone, treats datagrams, in both directions.
type Link struct {
	Delay time.Duration
	// Jitter is the most that is added to Delay at random, which also reorders.
	Jitter time.Duration
	// Loss, Duplication and Straggle are chances. A straggler takes up to StraggleFor longer.
	Loss, Duplication, Straggle float64
	StraggleFor                 time.Duration
	// Filter, if not nil, sees each datagram first and drops it by returning false.
	Filter func(Transit) bool
}

// Transit is a datagram on a link.
type Transit struct {
	Uplink  bool
	Payload []byte
	// Deliver makes it arrive now, whatever else becomes of it.
	Deliver func()
}

// carry takes a datagram across the link.
func (w *World) carry(l *Link, uplink bool, payload []byte, deliver func()) {
	if l.Filter != nil && !l.Filter(Transit{uplink, payload, deliver}) {
		return
	}
	copies := 1
	if w.Chance(l.Duplication) {
		copies++
	}
	for range copies {
		if w.Chance(l.Loss) {
			continue
		}
		delay := l.Delay + w.Between(0, l.Jitter)
		if w.Chance(l.Straggle) {
			delay += w.Between(0, l.StraggleFor)
		}
		w.After(delay, deliver)
	}
}

// MoveTo puts the unit in range of just these stations; of none, to disconnect it.
func (u *Unit) MoveTo(stations ...*Station) {
	for _, s := range u.inRange {
		s.cell = slices.DeleteFunc(s.cell, func(other *Unit) bool { return other == u })
	}
	u.inRange = slices.Clone(stations)
	for _, s := range stations {
		s.cell = append(s.cell, u)
	}
}

func (s *Station) transmit(d model.Datagram) {
	for _, u := range s.cell {
		if d.Peer.IsCell() || d.Peer == u.address {
			s.world.carry(&u.Link, false, d.Payload, func() { u.deliver(model.Datagram{Peer: s.address, Payload: d.Payload}) })
		}
	}
}

func (u *Unit) transmit(d model.Datagram) {
	for _, s := range u.inRange {
		if d.Peer == s.address {
			u.world.carry(&u.Link, true, d.Payload, func() { s.deliver(model.Datagram{Peer: u.address, Payload: d.Payload}) })
		}
	}
}
