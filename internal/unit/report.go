package unit

import (
	"maps"
	"slices"

	"cellcache/internal/cache"
	"cellcache/internal/ir"
	"cellcache/internal/model"
	"cellcache/internal/wire"
)

func (m *Machine) hearReport(now model.Instant, from wire.SessionID, peer model.Address, report *wire.Report) error {
	if _, known := m.scheme(report.Scheme); !known {
		return wire.UnknownScheme
	}
	if to := report.Lease.To; to != 0 && to != m.envelope.Session() {
		return wire.Misdirected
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
	if c.report == nil || c.report.Ctnc == 0 || report.Sent > c.report.Sent || report.Ctnc > c.report.Ctnc {
		m.noteAlive(now, c, peer, report)
	}
	if c != cs.current {
		if view.Held() && report.Lineage.History != view.Lineage.History {
			return wire.OtherHistory
		}
		return nil
	}
	m.noteAnswered(report)
	defer m.progressAll(now)
	err := m.applyReport(now, report)
	if len(report.Items) > 0 && m.trusts(report.Lineage, report.Ctnc) {
		m.admit(now, &wire.Data{Lineage: report.Lineage, Ctnc: report.Ctnc, Items: report.Items})
	}
	return err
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
	if m.config.Tree != nil && report.Lease.To == 0 && !m.isCalled(c) {
		m.config.Tree.HeardStation(now, c.session, peer)
	}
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
	view, complete := *m.View(), m.contacts.current.anchor.completeAt(report.Stamp)
	covers := !m.contacts.current.validates() || m.speaksForUnit(now, report)
	if report.Ctnc <= view.Version {
		m.refresh(now, complete, model.Snapshot{Version: report.Ctnc})
		m.stats.Reports++
		return nil
	}
	if !covers {
		return nil
	}
	invalidation, err := m.interpret(report, view.Snapshot)
	switch {
	case err != nil:
		return wire.Malformed
	case invalidation.All && m.contacts.current.runsAuto() && m.HeldCount() == 0:
	case invalidation.All && report.Brief, invalidation.IsLoose && m.canCatchUp() && m.HeldCount() > 0:
		return nil
	case invalidation.All && m.canCatchUp():
		if !m.checking.isUnderWay() {
			m.startCheck()
			m.checking.target = report
		}
		return nil
	case invalidation.All:
		m.dropCache(AwayTooLong)
	case m.contacts.current.validates():
		// What reads hold is not carried on: the server may not be counting it.
		held := m.HeldCount()
		m.cache.Invalidate(invalidation.Stale)
		m.recallIDs(invalidation.Stale)
		m.calling.mustAck = m.calling.mustAck || m.HeldCount() < held
	default:
		m.cache.Invalidate(invalidation.Stale)
		m.cache.Invalidate(m.cache.Uncovered(report.Station))
		if m.recallIDs(invalidation.Stale); report.Station != 0 {
			m.recallIf(func(loan model.Entry) bool { return !loan.Holders.AreCoveredBy(report.Station) })
		}
		if !slices.ContainsFunc(invalidation.Stale, model.ItemID.IsAbsence) {
			m.noCreationIn = report.Ctnc
		}
		m.carryReads(view.Version, report, invalidation.Stale)
		m.noteTrail(view.Version, report.Ctnc, invalidation.Stale)
	}
	m.moveTo(now, report, invalidation.Position)
	if report.DataFollows && (report.Lease.To != 0 || !m.isCalled(m.contacts.current)) {
		m.ghosts.expectedBy = now.Add(m.backoff.timeout())
	}
	m.stats.Reports++
	return nil
}

// moveTo follows the removal of all that is stale as of the report's ctnc.
func (m *Machine) moveTo(now model.Instant, report *wire.Report, position model.Position) {
	view := *m.View()
	view.Snapshot = model.Snapshot{Lineage: report.Lineage, Version: report.Ctnc, Position: position}
	m.checking.cancel()
	m.catchingUp.isActive = false
	m.advance(now, dated(view, now, m.contacts.current.anchor.completeAt(report.Stamp)))
}

// interpret says what a report means for a snapshot below its ctnc.
func (m *Machine) interpret(report *wire.Report, at model.Snapshot) (ir.Invalidation, error) {
	scheme, _ := m.scheme(report.Scheme)
	if report.From <= at.Version || m.contacts.current.validates() {
		return scheme.Decode(report, at)
	}
	// The cache is out of reach, but the position of the ctnc is still worth having.
	invalidation, err := scheme.Decode(report, model.Snapshot{Version: report.From})
	return ir.Invalidation{All: true, Position: invalidation.Position}, err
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
	if view.Version != m.noCreationIn {
		m.lastCreation = view.Version
	}
	m.noCreationIn = 0
	m.save(view)
	m.cache.Publish(view)
	m.noteMoved()
	m.advanced = now
	m.lending.news.Changed, m.lending.ended = append(m.lending.news.Changed, m.lending.ended...), nil
}

func (m *Machine) dropCache(why NoticeKind) {
	if !m.View().Held() {
		return
	}
	for _, p := range m.prefetches {
		for _, key := range slices.Sorted(maps.Keys(p.keys)) {
			p.addMissing(key)
		}
	}
	m.coming.IsReset = true
	m.cache.Reset()
	m.recallIf(func(model.Entry) bool { return true })
	m.saving.reset()
	m.stats.Drops++
	m.notice(why, m.contacts.current)
}
