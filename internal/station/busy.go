package station

import (
	"time"

	"cellcache/internal/downlink"
	"cellcache/internal/model"
	"cellcache/internal/wire"
)

const (
	// minBacklog is about when units would begin to ask again.
	minBacklog = 50 * time.Millisecond
	// Announcements take at most one part in so many of the link.
	busyShare = 10
)

// announceBacklog keeps a crowded cell from drowning in retries. While units
// wait their turn, the queue is in effect a carousel of just what is wanted.
func (m *Machine) announceBacklog(now model.Instant) {
	if !m.config.isAuto() || m.config.Rate == 0 || m.stats.Replied == 0 || now < m.busyDue {
		return
	}
	meanReply := m.downlink.pacer.TimeFor(int(m.stats.SentBytes[downlink.Data] / m.stats.Replied))
	if backlog := time.Duration(len(m.asks.ready)) * meanReply; backlog > minBacklog {
		encoded := wire.Encode(&wire.Busy{Backlog: wire.CeilMillis(backlog)})
		m.pushControl(downlink.Parcel{Traffic: downlink.Control, Encoded: encoded})
		m.busyDue = now.Add(max(wire.BusyEvery, busyShare*m.downlink.pacer.TimeFor(len(encoded)+m.envelope.Overhead())))
	}
}
