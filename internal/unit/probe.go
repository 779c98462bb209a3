package unit

import (
	"cellcache/internal/model"
	"cellcache/internal/wire"
)

const (
	// probesPerReport stops the probing of a station that has gone.
	probesPerReport = 6
	// maxRestShift bounds the doubling of the rest between probes that did not help.
	maxRestShift = 5
)

// prober is the state of the probing of one contact.
type prober struct {
	active bool
	due    model.Instant
	tries  int // since the last echo
	left   int
	// suspect means that requests go unanswered, so the uplink may be dead.
	suspect bool
	// loose asks for a new anchor; rests counts the echoes that have not cured that.
	loose     bool
	rests     int
	restUntil model.Instant
}

func (m *Machine) needsProbe(now model.Instant, c *contact) bool {
	cs, view := &m.contacts, m.View()
	isRested, hasChoice := now >= c.restUntil, len(cs.all) > 1 || m.config.Tree != nil || (c == cs.current && c.runsAuto() && m.isBehind())
	switch {
	case c == cs.current && c.suspect && c.tries < deafAfter && hasChoice:
		return true
	case c.left == 0:
		return false
	case c == cs.current:
		// A station that was behind is asked again once it should know the snapshot.
		shouldKnow := c.report.Ctnc >= view.Version || c.anchor.completeAt(c.report.Stamp) > m.advanced
		return ((c.suspect || c.tries >= deafAfter) && hasChoice) || ((c.loose || c.isByWallClock) && isRested) || (!c.continues && shouldKnow)
	case !m.isAllowed(c):
		return false
	case m.isMisplaced():
		return isRested || !c.refused
	case c.profile.Name == "" && c.report.Lineage.History == view.Lineage.History:
		return true // it may be our own station, restarted
	case cs.isBetter(now, c):
		return true
	}
	return cs.isLost(now) && cs.isNewerThanCurrent(c) && (isRested || !c.refused)
}

func (m *Machine) tickContacts(now model.Instant) (wake model.Instant) {
	cs := &m.contacts
	wake = cs.lostAt()
	if cs.isLost(now) {
		wake = model.Never
		if cs.current != nil && !cs.lossReported {
			cs.lossReported = true
			m.notice(StationLost, cs.current)
		}
	}
	for _, c := range cs.all {
		wasActive := c.active
		if c.active = m.needsProbe(now, c); !c.active {
			continue
		}
		if !wasActive {
			c.due = max(c.due, now.Add(m.backoff.spread(m.View().Period)))
		}
		if c.due <= now {
			m.probe(now, c)
		}
		wake = min(wake, c.due)
	}
	return wake
}

func (m *Machine) probe(now model.Instant, c *contact) {
	view := m.View()
	question := wire.Question{Asked: wire.FloorMillis(now.Sub(m.started)), Lineage: view.Lineage, Version: view.Version}
	m.send(c, &wire.Probe{To: c.session, Question: question})
	c.due = now.Add(m.backoff.pause(c.tries, m.backoff.jitter()))
	c.tries++
	c.left = max(0, c.left-1)
}

func (m *Machine) hearEcho(now model.Instant, from wire.SessionID, echo *wire.Echo) error {
	c, asked := m.contacts.find(from), m.started.Add(echo.Asked.Duration())
	if c == nil || echo.To != m.envelope.Session() || asked > now {
		return wire.Misdirected
	}
	fresh := anchor{set: true, asked: asked, read: echo.Sent.Duration()}
	if c.isByWallClock {
		c.anchor, c.isByWallClock = anchor{}, false
	}
	m.checkClocks(now, c, echo.Stamp)
	c.anchor, c.tries, c.suspect = c.anchor.tighter(fresh), 0, false
	if c.loose && c == m.contacts.current {
		c.restUntil = now.Add(c.period() << min(c.rests, maxRestShift))
		c.rests++
	}
	c.loose = false
	if m.heedVerdict(now, c, echo, fresh, asked) {
		m.backoff.observe(now.Sub(asked))
	}
	return nil
}

// heedVerdict acts on what c says of the unit's snapshot, as of the fresh
// anchor; c was alive at that instant. It reports whether c is the current station and that was still news.
func (m *Machine) heedVerdict(now model.Instant, c *contact, echo *wire.Echo, fresh anchor, alive model.Instant) bool {
	isFirst, view := c.profile.Name == "", m.View()
	c.profile = echo.Station
	relation := echo.Relation
	if echo.Lineage != view.Lineage || echo.Version != view.Version {
		// The snapshot has moved since, so the verdict is not about it. Under fast writes
		// none ever is, so a way out is taken as one that has yet to vouch for the snapshot.
		if m.contacts.isWayOut(now, c) && echo.Head.Lineage.History == view.Lineage.History && m.mayFollow(now, c, echo, alive, isFirst) {
			m.follow(now, c, echo, wire.Behind)
		}
		return false
	}
	if relation == wire.Behind && fresh.completeAt(echo.Stamp) > m.advanced {
		// It has all that existed when we got our snapshot, yet not that snapshot.
		relation = wire.Unrelated
	}
	if relation == wire.Unrelated && view.Held() && c.validates() && fresh.completeAt(echo.Stamp) <= m.advanced {
		relation = wire.Behind // it may be the one that has yet to hear of a new history
		if c != m.contacts.current {
			return false
		}
	}
	if c != m.contacts.current && !m.mayFollow(now, c, echo, alive, isFirst) {
		return false
	}
	m.follow(now, c, echo, relation)
	return true
}

// checkClocks discards an anchor that a stamp contradicts, and the age that rests on it.
func (m *Machine) checkClocks(now model.Instant, c *contact, stamp wire.Stamp) {
	if !c.anchor.isContradictedBy(stamp, now) {
		return
	}
	c.anchor, c.restUntil, c.rests = anchor{}, model.LongAgo, 0
	if c == m.contacts.current {
		view := *m.View()
		view.FreshAt = model.LongAgo
		m.cache.Publish(view)
		m.restartReads()
		m.notice(ClocksDisagree, c)
	}
}
