package mesh

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"cellcache/internal/model"
	"cellcache/internal/unit"
	"cellcache/internal/wire"
)

const (
	// patience is how long a parent may go without answering.
	patience      = 3 * time.Second
	shunIntervals = 8
	// A path must be this much better to be worth a move, which costs a check of all that the branch holds.
	margin wire.Cost = 150
	// routedCost is that of reaching the station by the host's routing, which any fair path beats.
	routedCost wire.Cost = 800
)

// choice is the state of the choice of a parent.
type choice struct {
	parent *neighbour
	// worked is when the parent last did, or was chosen.
	worked model.Instant
	// Hellos from before lostAt may offer paths through the parent that was lost then.
	lostAt model.Instant
	// station is the address of the last one that a path led to.
	station netip.AddrPort
}

// margin is 0 where costs are exact and a move is free.
func (m *Machine) margin() wire.Cost {
	if m.config.LinkCost != nil && m.unit.HeldCount() == 0 {
		return 0
	}
	return margin
}

// offersPath is false for a path that leads back through this unit, which keeps the tree free of loops.
func (m *Machine) offersPath(now model.Instant, n *neighbour) bool {
	h := &n.hello
	return h.HasPath && now < n.goneAt() && now >= n.shunnedUntil && n.hops() <= wire.MaxHops && h.Parent != m.id() && !slices.Contains(h.Path, m.id())
}

// byPath puts first the path whose worst link is best, and then the shorter.
func byPath(a, b *neighbour) int {
	return cmp.Or(cmp.Compare(a.worst(), b.worst()), cmp.Compare(a.hops(), b.hops()))
}

func (m *Machine) isWorthMovingTo(n *neighbour) bool {
	p := m.parent
	return p == nil || n.worst()+m.margin() < p.worst() || (n.worst() <= p.worst() && n.hops() < p.hops())
}

func (m *Machine) isAttached(up unit.Upstream) bool {
	p := m.parent
	return up.Works && ((up.IsRelay && p != nil && up.Session == p.session) || (!up.IsRelay && (p == nil || p.isStation)))
}

func (m *Machine) chooseParent(now model.Instant) (wake model.Instant) {
	up := m.unit.Upstream(now)
	if p := m.parent; p != nil {
		if m.isAttached(up) {
			m.worked = now
		} else if now >= m.worked.Add(patience) {
			p.shunnedUntil = now.Add(patience + shunIntervals*m.interval())
		}
		if !m.offersPath(now, p) {
			m.parent, m.lostAt = nil, now
		}
	}
	var best *neighbour
	for _, n := range m.neighbours {
		if m.offersPath(now, n) && (n.isStation || n.heard > m.lostAt) && m.isWorthMovingTo(n) && (best == nil || byPath(n, best) < 0) {
			best = n
		}
	}
	if best != nil {
		m.parent, m.worked, m.planDue = best, now, now.Add(m.interval())
		m.stats.ParentChanges++
	}
	m.unit.Steer(m.guide())
	switch {
	case m.parent == nil:
		return model.Never
	case m.isAttached(up):
		return m.parent.goneAt()
	}
	return min(m.parent.goneAt(), m.worked.Add(patience))
}

func (m *Machine) guide() unit.Guide {
	p := m.parent
	if p != nil && p.hello.Station.IsValid() && !p.hello.Station.Addr().IsLinkLocalUnicast() {
		m.station = p.hello.Station
	}
	switch {
	case p == nil:
		return unit.Guide{Address: model.Address{AddrPort: m.station, Link: m.config.RoutedLink}}
	case p.isStation:
		return unit.Guide{}
	}
	return unit.Guide{Relay: p.session, Address: model.Address{AddrPort: p.address.AddrPort, Link: m.config.Links[m.linkIndex(p.address.Link)].Cell}}
}
