package unit

import (
	"slices"
	"time"

	"cellcache/internal/cache"
	"cellcache/internal/model"
	"cellcache/internal/wire"
)

// mayFollow decides whether c, which has just answered a probe, is to replace
// the current station. A unit leaves a station only when that falls silent,
// is cut off, cannot be reached or restarts, so it does not flap between two that are both in range.
func (m *Machine) mayFollow(now model.Instant, c *contact, echo *wire.Echo, asked model.Instant, isFirstEcho bool) bool {
	cs, view := &m.contacts, m.View()
	sameHistory := echo.Head.Lineage.History == view.Lineage.History
	if !m.isAllowed(c) {
		return false
	}
	if current := cs.current; current != nil && !m.isMisplaced() && !cs.isWayOut(now, c) {
		hasRestarted := isFirstEcho && sameHistory && c.profile.Name == current.profile.Name
		// An echo to an older probe does not show that c has outlived the current station.
		if asked.Add(time.Millisecond) < current.heard || (!hasRestarted && !cs.isLost(now) && !cs.isBetter(now, c)) {
			return false
		}
	}
	if sameHistory || !view.Held() {
		return true
	}
	// Another database is followed only if one of our own stations was wiped or restored.
	isOurs := m.config.FollowAnyHistory || slices.Contains(cs.names, c.profile.Name)
	hasBetter := slices.ContainsFunc(cs.all, func(other *contact) bool {
		return m.isAllowed(other) && other.report.Lineage.History == view.Lineage.History && now.Sub(other.heard) < silentPeriods*view.Period
	})
	if !isOurs {
		if !c.refused {
			m.notice(StationRefused, c)
		}
		c.refused, c.restUntil = true, now.Add(c.period()<<maxRestShift)
	}
	return isOurs && !hasBetter
}

// follow makes c the current station, if it is not yet, and acts on its verdict.
func (m *Machine) follow(now model.Instant, c *contact, echo *wire.Echo, relation wire.Relation) {
	cs, view := &m.contacts, *m.View()
	if echo.Head.Lineage.History != view.Lineage.History {
		cs.names = nil
	}
	if c != cs.current {
		if len(cs.names) > 0 && cs.names[len(cs.names)-1] != c.profile.Name {
			m.stats.Handoffs++
		}
		cs.current, cs.lossReported, c.refused = c, false, false
		cs.rememberName(c.profile.Name)
		m.gatherer, m.gathered, m.trail, m.backoff.rate = nil, nil, trail{}, c.profile.Rate
		m.fetcher.startOver(now)
		m.forgetCarousel()
		m.distrustAhead()
		m.lease, m.calling = lease{released: m.lease.released, floor: m.lease.floor}, calling{renewDue: now}
		m.checking.cancel()
		m.notice(StationFollowed, c)
	}
	c.continues = relation != wire.Behind
	view.Period = c.period()
	if relation == wire.Unrelated {
		m.dropCache(HistoryChanged)
		m.checking.cancel()
		m.trail = trail{}
		m.restartReads()
		m.restartPrefetches()
		m.forgetCarousel()
		m.advance(now, cache.View{Snapshot: echo.Head, FreshAt: model.LongAgo, Period: view.Period})
	} else {
		m.cache.Publish(view)
	}
	if c.continues && echo.Head.Version <= m.View().Version {
		m.refresh(now, c.anchor.completeAt(echo.Stamp), echo.Head)
	}
	if err := m.applyReport(now, c.report); err != nil {
		m.stats.Rejected.Count(err)
	}
	m.progressAll(now)
}
