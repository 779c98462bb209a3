package unit

import (
	"slices"

	"cellcache/internal/model"
	"cellcache/internal/wire"
)

// Tree is the cooperative tree that a unit is part of. Its methods must not call the unit.
type Tree interface {
	// HeardStation tells of a report that a station sent to its cell.
	HeardStation(now model.Instant, session wire.SessionID, address model.Address)
	// Saw tells of an item that has arrived for this unit or one below it.
	Saw(now model.Instant, entry model.Entry)
	// AskChild reports whether it has asked a child for the key's value. An answer goes to [Machine.Found].
	AskChild(now model.Instant, key string) bool
}

// Guide tells a unit in a tree whom to follow: the relay with that session, at
// Address, or else any station. In that case Address may be one more to call.
type Guide struct {
	Relay   wire.SessionID
	Address model.Address
}

// Steer has the unit go where guide says, as soon as someone answers there.
func (m *Machine) Steer(guide Guide) {
	if guide != m.guide {
		m.guide, m.calling.isAsking = guide, false
	}
}

// Upstream is the station or relay that a unit follows.
type Upstream struct {
	Session wire.SessionID
	Address model.Address
	// Station is the name of the one at the root.
	Station string
	// Works means that it is heard, and answers.
	IsRelay, IsCalled, Works bool
}

// Upstream is zero if the unit has followed none.
func (m *Machine) Upstream(now model.Instant) Upstream {
	c := m.contacts.current
	if c == nil {
		return Upstream{}
	}
	return Upstream{c.session, c.address, c.profile.Name, c.isRelay(), m.isCalled(c), !m.contacts.isLost(now) && c.tries < deafAfter && !c.isByWallClock}
}

func (c *contact) isRelay() bool { return c != nil && c.report.Relayed }

func (m *Machine) isAllowed(c *contact) bool {
	if m.guide.Relay != 0 {
		return c != nil && c.session == m.guide.Relay
	}
	return !c.isRelay()
}

func (m *Machine) isMisplaced() bool { return !m.isAllowed(m.contacts.current) }

// calls returns the addresses at which to look for someone to follow.
func (m *Machine) calls() []model.Address {
	switch {
	case m.guide.Relay != 0:
		return []model.Address{m.guide.Address}
	case !m.guide.Address.IsCell():
		return append(slices.Clip(m.config.Call), m.guide.Address)
	}
	return m.config.Call
}
