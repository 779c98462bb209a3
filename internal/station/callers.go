package station

import (
	"slices"

	"cellcache/internal/downlink"
	"cellcache/internal/model"
	"cellcache/internal/wire"
)

// MaxCallers bounds the units that are served by unicast.
const MaxCallers = 1 << 14

// callers are the units that cannot hear the cell. Each gets its own copy of
// the reports, and its own replies, while its lease lasts.
type callers struct {
	bySession map[wire.SessionID]*caller
	all       []*caller
}

type caller struct {
	session wire.SessionID
	address model.Address
	until   model.Instant
}

// replyTo returns where the replies for a unit go: to where it now sends from
// if it is a caller, and otherwise to the cell.
func (cs *callers) replyTo(from wire.SessionID, peer model.Address) model.Address {
	c := cs.bySession[from]
	if c == nil {
		return model.Address{}
	}
	c.address = peer
	return peer
}

func (cs *callers) expire(now model.Instant) {
	cs.all = slices.DeleteFunc(cs.all, func(c *caller) bool {
		if c.until <= now {
			delete(cs.bySession, c.session)
		}
		return c.until <= now
	})
}

// online grants a lease only to a unit that names this session, which it can
// only have learnt at the address that it claims.
func (m *Machine) online(now model.Instant, peer model.Address, from wire.SessionID, online *wire.Online) {
	cs := &m.callers
	if online.To == m.envelope.Session() && !online.HearsGroup {
		if cs.bySession[from] == nil {
			if len(cs.all) >= MaxCallers {
				m.stats.Shed++
				return
			}
			cs.bySession[from] = &caller{session: from}
			cs.all = append(cs.all, cs.bySession[from])
		}
		*cs.bySession[from] = caller{from, peer, now.Add(online.Lease.Duration())}
	}
	if online.Asks {
		m.sendControl(peer, m.emptyReport(now))
	}
}

// copyToCallers follows a part of a report that goes to the cell.
func (m *Machine) copyToCallers(p downlink.Parcel) {
	for _, c := range m.callers.all {
		if p.To = c.address; !m.downlink.copies.Push(p) {
			m.stats.Shed++
		}
	}
}
