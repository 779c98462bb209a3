package unit

import (
	"cmp"
	"slices"
	"time"

	"cellcache/internal/ir"
	"cellcache/internal/model"
	"cellcache/internal/wire"
)

const (
	// DefaultKeepalive is within the 30 s for which most NATs keep a quiet UDP flow.
	DefaultKeepalive = 15 * time.Second
	// MaxKeepalive makes the longest lease.
	MaxKeepalive = wire.MaxLease / leaseKeepalives
	// A lease outlasts two lost renewals.
	leaseKeepalives = 3
	// After eagerCalls in vain, a unit calls every slowCalls.
	eagerCalls = 12
	slowCalls  = 4 * time.Second
)

// calling keeps a unit online with a station that does not multicast to it, or
// with a validation server, neither of which sends reports unasked.
type calling struct {
	// isAsking lasts until a report answers.
	isAsking bool
	tries    int
	due      model.Instant
	renewDue model.Instant
	// quietUntil keeps an answer that prompts another call from starting a flood.
	quietUntil model.Instant
	mustAck    bool
}

func (c *contact) validates() bool {
	return c != nil && cmp.Or(c.profile.Scheme, c.report.Scheme) == ir.VS{}.Code()
}

func (m *Machine) isCalled(c *contact) bool {
	return c.isRelay() || slices.ContainsFunc(m.calls(), func(a model.Address) bool { return a == c.address || (a.IsCell() && a.Link == c.address.Link) })
}

func (m *Machine) ask(now model.Instant) {
	if c := &m.calling; !c.isAsking {
		c.isAsking, c.tries, c.due = true, 0, max(now, c.quietUntil)
	}
}

// noteAnswered follows a report of the current station.
func (m *Machine) noteAnswered(report *wire.Report) {
	if !m.wantsAnother() && (report.Lease.To != 0 || !m.contacts.current.validates()) {
		m.calling.isAsking = false
	}
}

// wantsAnother reports whether the unit calls around though its station may be heard.
func (m *Machine) wantsAnother() bool {
	return len(m.calls()) > 0 && (m.isMisplaced() || (m.guide.Relay == 0 && m.contacts.isUseless()))
}

func (m *Machine) tickCalling(now model.Instant) (wake model.Instant) {
	c, station := &m.calling, m.contacts.current
	hasLease := station != nil && !m.isMisplaced() && (station.validates() || m.isCalled(station))
	isSearching := m.wantsAnother() || (len(m.calls()) > 0 && m.contacts.isLost(now))
	wake = model.Never
	if hasLease = hasLease && (m.isCalled(station) || !m.contacts.isLost(now)); hasLease {
		// A report that is missing may have gone to an address that the unit no longer has.
		overdue := station.heard.Add(station.period()*3/2 + m.backoff.timeout())
		if wake = c.renewDue; now >= min(overdue, c.renewDue) {
			m.ask(now)
		} else {
			wake = min(wake, overdue)
		}
	} else if !isSearching {
		c.isAsking, c.mustAck = false, false
		return wake
	}
	if isSearching {
		m.ask(now)
	}
	switch {
	case c.isAsking && c.due <= now:
		m.call(now, hasLease, isSearching)
	case c.mustAck && hasLease:
		m.send(station, m.online(false))
	}
	if c.mustAck = false; c.isAsking {
		return c.due
	}
	return wake
}

func (m *Machine) call(now model.Instant, hasLease, isSearching bool) {
	c, station := &m.calling, m.contacts.current
	if hasLease {
		m.send(station, m.online(true))
	}
	for _, address := range m.calls() {
		if isSearching && (!hasLease || address != station.address) {
			m.sendTo(address, &wire.Online{Asks: true})
		}
	}
	jitter := m.backoff.jitter()
	if c.due = now.Add(m.backoff.pause(c.tries, jitter)); c.tries >= eagerCalls {
		c.due = now.Add(time.Duration(jitter * float64(slowCalls)))
	}
	c.tries, c.renewDue, c.quietUntil = c.tries+1, now.Add(m.config.Keepalive), now.Add(minTimeout/4)
}

func (m *Machine) online(asks bool) *wire.Online {
	station := m.contacts.current
	online := &wire.Online{
		To: station.session, Seq: m.nextSeq(), Lease: wire.CeilMillis(leaseKeepalives * m.config.Keepalive),
		Asks: asks, HearsGroup: !m.isCalled(station), Holds: uint32(m.HeldCount()),
	}
	if station.continues {
		online.At = m.View().Version
	}
	return online
}
