package unit

import (
	"slices"
	"strings"

	"cellcache/internal/model"
	"cellcache/internal/wire"
)

// maxChecks is how many datagrams of a check are outstanding at once.
const maxChecks = 8

// checking asks about every cached item, when no report can say what changed.
// The snapshot stays where it is meanwhile.
type checking struct {
	queued []wire.Claim
	flying []*chunk
	lastID wire.CheckID
	// target is the report to whose ctnc the check leads. Under a validation server there is none.
	target *wire.Report
}

type chunk struct {
	id     wire.CheckID
	claims []wire.Claim
	tries  int
	due    model.Instant
}

func (c *checking) isUnderWay() bool { return len(c.queued)+len(c.flying) > 0 }

func (c *checking) cancel() { *c = checking{lastID: c.lastID} }

// admits keeps out of the cache what the check would not cover.
func (c *checking) admits(fact model.Fact) bool {
	return c.target == nil || fact.HoldsAt(c.target.Ctnc)
}

func (m *Machine) startCheck() {
	c := &m.checking
	c.cancel()
	for item := range m.cache.All {
		c.queued = append(c.queued, wire.Claim{Key: item.Key(), Holders: m.cache.Entry(item).Holders})
	}
	for key, loan := range m.lending.loans {
		if !m.Caches(key) {
			c.queued = append(c.queued, wire.Claim{Key: key, Holders: loan.Holders})
		}
	}
	slices.SortFunc(c.queued, func(a, b wire.Claim) int { return strings.Compare(a.Key, b.Key) })
	if c.isUnderWay() {
		m.stats.Checks++
	}
}

func (m *Machine) tickCheck(now model.Instant) (wake model.Instant) {
	c, station := &m.checking, m.contacts.current
	if !c.isUnderWay() || m.contacts.isLost(now) {
		return model.Never
	}
	for len(c.flying) < maxChecks && len(c.queued) > 0 {
		n, room := 0, m.envelope.Room()-wire.CheckOverhead
		for previous := (wire.Claim{}); n < len(c.queued) && (n == 0 || c.queued[n].Size(previous) <= room); n++ {
			room, previous = room-c.queued[n].Size(previous), c.queued[n]
		}
		c.lastID++
		c.flying, c.queued = append(c.flying, &chunk{id: c.lastID, claims: c.queued[:n], due: now}), c.queued[n:]
	}
	wake = model.Never
	for _, part := range c.flying {
		if part.due <= now {
			m.send(station, &wire.Check{To: station.session, Seq: m.nextSeq(), ID: part.id, At: m.View().Version, Claims: part.claims})
			part.tries++
			station.suspect = station.suspect || (c.target != nil && part.tries%suspectAfter == 0)
			part.due = now.Add(m.backoff.pause(part.tries, m.backoff.jitter()))
		}
		wake = min(wake, part.due)
	}
	return wake
}

func (m *Machine) hearChecked(now model.Instant, checked *wire.Checked) {
	c := &m.checking
	i := slices.IndexFunc(c.flying, func(part *chunk) bool { return part.id == checked.ID })
	if i < 0 || checked.To != m.envelope.Session() || checked.Grant.Term != m.lease.term {
		return
	}
	for n, claim := range c.flying[i].claims {
		if checked.Changed.Has(n) {
			m.cache.InvalidateKey(claim.Key)
			m.recall(claim.Key)
		}
	}
	if c.flying = slices.Delete(c.flying, i, i+1); c.isUnderWay() {
		return
	}
	target := c.target
	if c.cancel(); target == nil {
		m.ask(now)
		return
	}
	m.moveTo(now, target, model.Position{})
	m.progressAll(now)
}
