package unit

import (
	"cellcache/internal/cache"
	"cellcache/internal/ir"
	"cellcache/internal/model"
	"cellcache/internal/wire"
)

func (m *Machine) hearReport(now model.Instant, from wire.SessionID, peer model.Address, report *wire.Report) error {
	if _, known := ir.ByCode(report.Scheme); !known {
		return wire.UnknownScheme
	}
	cs, view := &m.contacts, *m.View()
	c := cs.find(from)
	if c == nil {
		if c = cs.add(from); report.Lineage != view.Lineage && view.Held() {
			// Ours may just have been wiped or rolled back. Until that is settled,
			// even min_version could be met by a version of the wrong history.
			view.Doubtful = true
			m.cache.Publish(view)
		}
	}
	if c.report == nil || c.report.Ctnc == 0 || report.Sent > c.report.Sent {
		m.noteAlive(now, c, peer, report)
	}
	if c != cs.current {
		if view.Held() && report.Lineage.History != view.Lineage.History {
			return wire.OtherHistory
		}
		return nil
	}
	defer m.progressAll(now)
	return m.applyReport(now, report)
}

// overhearStation takes another cell's data as a sign of its station, since the
// next report may be a long time coming.
func (m *Machine) overhearStation(now model.Instant, from wire.SessionID, peer model.Address, data *wire.Data) {
	c := m.contacts.find(from)
	if c == nil {
		c = m.contacts.add(from)
		// It stands in for a report, and says nothing but where the station is.
		c.report = &wire.Report{Lineage: data.Lineage, Brief: true, Stamp: wire.Stamp{Lag: wire.MaxMillis}}
	}
	c.heard, c.address, c.left = now, peer, probesPerReport
}

func (m *Machine) noteAlive(now model.Instant, c *contact, peer model.Address, report *wire.Report) {
	cs := &m.contacts
	if c == cs.current && cs.isLost(now) {
		cs.lossReported = false
		m.fetcher.startOver(now.Add(m.backoff.spread(c.period())))
		m.stats.Reconnections++
		m.notice(StationBack, c)
	}
	c.report, c.heard, c.address, c.left = report, now, peer, probesPerReport
	m.checkClocks(now, c, report.Stamp)
	if c.loose = c.anchor.isLoose(report.Stamp, now, c.period()); !c.loose && c.rests > 0 {
		c.rests, c.restUntil = 0, model.LongAgo
	}
}

// applyReport takes the cache to the report's ctnc, if that is ahead of it.
func (m *Machine) applyReport(now model.Instant, report *wire.Report) error {
	if report.Ctnc == 0 || !m.trusts(report.Lineage, report.Ctnc) {
		return nil
	}
	view := *m.View()
	next := model.Snapshot{Lineage: report.Lineage, Version: report.Ctnc}
	switch {
	case report.Ctnc <= view.Version:
	case report.From <= view.Version:
		scheme, _ := ir.ByCode(report.Scheme)
		invalidation, err := scheme.Decode(report, view.Snapshot)
		if err != nil {
			return wire.Malformed
		}
		m.cache.Invalidate(invalidation.Stale)
		m.cache.Invalidate(m.cache.Uncovered(report.Station))
		m.carryReads(view.Version, report, invalidation.Stale)
		next.Position = invalidation.Position
	case report.Brief:
		return nil
	default:
		m.dropCache(AwayTooLong)
		next.Position = endOf(report)
	}
	if next.Version > view.Version {
		view.Snapshot = next
		m.advance(now, dated(view, now, m.contacts.current.anchor.completeAt(report.Stamp)))
		if report.DataFollows {
			m.ghosts.expectedBy = now.Add(m.backoff.timeout())
		}
	} else {
		m.refresh(now, m.contacts.current.anchor.completeAt(report.Stamp), next)
	}
	m.stats.Reports++
	return nil
}

// endOf returns the position of the report's ctnc, if its scheme tells.
func endOf(report *wire.Report) model.Position {
	scheme, _ := ir.ByCode(report.Scheme)
	invalidation, _ := scheme.Decode(report, model.Snapshot{Version: report.From})
	return invalidation.Position
}

// dated returns view with the news that it is complete as of the given instant.
func dated(view cache.View, now, complete model.Instant) cache.View {
	if view.Doubtful && complete != model.LongAgo {
		view.FreshAt, view.Doubtful = model.LongAgo, false
	}
	view.Recalled = false
	view.FreshAt = max(view.FreshAt, min(complete, now))
	return view
}

// refresh acts on the news that a snapshot no newer than ours was complete as of an instant.
func (m *Machine) refresh(now, complete model.Instant, of model.Snapshot) {
	view := dated(*m.View(), now, complete)
	if of.Version == view.Version && of.Position.Known {
		view.Position = of.Position
	}
	m.cache.Publish(view)
	m.saving.dated(now)
}

// advance publishes a view at another version. It is saved first, so that no
// restart can take a reader back to an earlier one.
func (m *Machine) advance(now model.Instant, view cache.View) {
	m.save(view)
	m.cache.Publish(view)
	m.advanced = now
}

func (m *Machine) dropCache(why NoticeKind) {
	if !m.View().Held() {
		return
	}
	m.cache.Reset()
	m.saving.reset()
	m.stats.Drops++
	m.notice(why, m.contacts.current)
}
