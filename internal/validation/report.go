package validation

import (
	"cmp"
	"slices"
	"time"

	"cellcache/internal/downlink"
	"cellcache/internal/ir"
	"cellcache/internal/model"
	"cellcache/internal/wire"
)

// newsGap is the least time between two rounds of reports that changes cause.
const newsGap = 2 * time.Millisecond

type reporting struct {
	due, newsDue     model.Instant
	hasNews          bool
	noBulletinsUntil model.Instant
	passesOnFrom     model.Instant
	isPassingOn      bool
	behind           []*member // these asked for a version that has been replaced
	deferred         []*member // their reports are large, and wait for others to be sent
}

// tellSoon gets m a report before the period is up.
func (s *Server) tellSoon(now model.Instant, m *member) {
	if !m.hasNews && m.leaseUntil > now {
		m.hasNews, s.reporting.hasNews, s.reporting.behind = true, true, append(s.reporting.behind, m)
	}
}

func (s *Server) tickReports(now model.Instant) (wake model.Instant) {
	r := &s.reporting
	for ; len(r.deferred) > 0 && !s.outgoing.transfers.AreFull(); r.deferred[0], r.deferred = nil, r.deferred[1:] {
		m := r.deferred[0]
		if m.isDeferred = false; !m.isForgotten && m.leaseUntil > now {
			s.sendReport(now, m)
		}
	}
	switch {
	case now >= r.due:
		if r.due = r.due.Add(s.config.Period); r.due <= now {
			r.due = now.Add(s.config.Period)
		}
		if r.isPassingOn {
			r.due, r.passesOnFrom, r.isPassingOn = now.Add(s.config.Period*5/4), now.Add(s.config.Period/2), false
		}
		s.reportToAll(now)
	case r.hasNews && now >= r.newsDue:
		s.reportNews(now)
	case r.hasNews:
		return min(r.due, r.newsDue)
	default:
		return r.due
	}
	r.hasNews, r.behind, r.newsDue = false, nil, now.Add(newsGap)
	return r.due
}

// reportToAll renews the age of every unit that is online, and repeats what has not been acknowledged.
func (s *Server) reportToAll(now model.Instant) {
	s.members.dropLapsed(now)
	if s.outgoing.control.Len() > len(s.members.online) {
		s.stats.ReportsSkipped++ // the link is too slow, and a queue would only grow
		return
	}
	isCovered := s.sendBulletin(now, true)
	for _, m := range s.members.online {
		if m.hasNews = false; !isCovered(m) {
			s.sendReport(now, m)
		}
		if m.leaseUntil.Sub(now) < m.lease.Duration()/2 {
			s.sendControl(m.address, &wire.IsOnline{To: m.session})
		}
	}
}

func (s *Server) reportNews(now model.Instant) {
	isCovered := s.sendBulletin(now, false)
	for _, m := range slices.Concat(s.members.withMarks(now), s.reporting.behind) {
		if m.hasNews && !m.isForgotten && !isCovered(m) {
			s.sendReport(now, m)
		}
		m.hasNews = false
	}
}

// emptyReport shows that the server is there, and speaks for no unit.
func (s *Server) emptyReport(now model.Instant) *wire.Report {
	report := s.reportOf(now, nil)
	report.Brief = true
	return report
}

func (s *Server) reportOf(now model.Instant, marks []ir.Change) *wire.Report {
	window := ir.Window{From: s.head.Version}
	if len(marks) > 0 {
		period := ir.Period{To: s.head.Version}
		for _, mark := range marks {
			period.Updates, period.Versions = append(period.Updates, mark.ID), append(period.Versions, mark.Version)
		}
		window = ir.Window{From: marks[0].Version - 1, Periods: []ir.Period{period}}
	}
	return &wire.Report{
		Lineage: s.head.Lineage, Ctnc: s.head.Version, From: window.From, Stamp: wire.NewStamp(s.started, now, s.complete, wire.FloorMillis),
		Relayed: s.config.IsRelay, Scheme: ir.VS{}.Code(), Body: ir.VS{}.Encode(window),
	}
}

// sendReport is the paper's Invalided. The marks stay until they are acknowledged.
func (s *Server) sendReport(now model.Instant, m *member) {
	lease := wire.Lease{To: m.session, Term: m.term}
	if m.hearsGroup {
		lease.Until, m.bulletinsUntil = wire.FloorMillis(m.leaseUntil.Sub(s.started)), m.leaseUntil
	}
	report := s.reportOf(now, m.marks)
	report.Lease, report.DataFollows, m.awaitsPush = lease, m.awaitsPush, false
	encoded := wire.Encode(report)
	switch {
	case len(encoded) > wire.MaxMessageBytes:
		s.forget(m) // checking its cache will be quicker
		return
	case len(encoded) > s.envelope.Room():
		switch {
		case m.largeReport.IsInFirstPass() || m.isDeferred:
		case s.outgoing.transfers.AreFull():
			m.isDeferred, s.reporting.deferred = true, append(s.reporting.deferred, m)
		default:
			m.largeReport = s.outgoing.transfers.StartReport(m.address, report, encoded, s.envelope.Room())
		}
		report = s.emptyReport(now)
		report.Lease = lease
		encoded = wire.Encode(report)
	}
	s.stats.Reports++
	s.push(&s.outgoing.control, downlink.Parcel{Traffic: downlink.Report, To: m.address, Encoded: encoded})
}

// sendBulletin multicasts the changes that several units hold, if there are any
// or it is due. It returns a test of who needs nothing more.
func (s *Server) sendBulletin(now model.Instant, isDue bool) (isCovered func(*member) bool) {
	nobody := func(*member) bool { return false }
	if !s.config.HasGroup {
		return nobody
	}
	listeners := slices.DeleteFunc(slices.Clone(s.members.withMarks(now)), func(m *member) bool { return m.bulletinsUntil <= now })
	shared, excepted := share(listeners)
	if !isDue && len(shared) == 0 {
		return nobody
	}
	report := s.reportOf(now, shared)
	for _, m := range listeners {
		if excepted[m] {
			report.Excepted = append(report.Excepted, m.term)
		}
	}
	encoded := wire.Encode(report)
	isCovered = func(m *member) bool { return m.hearsGroup && m.bulletinsUntil > now && !excepted[m] }
	if len(encoded) > s.envelope.Room() || now < s.reporting.noBulletinsUntil {
		if !isDue {
			return nobody
		}
		encoded, isCovered = wire.Encode(s.emptyReport(now)), nobody
	}
	s.stats.Reports++
	s.push(&s.outgoing.control, downlink.Parcel{Traffic: downlink.Report, Encoded: encoded})
	return isCovered
}

// share returns, oldest first, the marks of the listeners who have none to themselves, and the other listeners.
func share(listeners []*member) (shared []ir.Change, excepted map[*member]bool) {
	counts, newest, excepted := map[model.ItemID]int{}, map[model.ItemID]model.Version{}, map[*member]bool{}
	for _, m := range listeners {
		for _, mark := range m.marks {
			counts[mark.ID]++
		}
	}
	for _, m := range listeners {
		if excepted[m] = slices.ContainsFunc(m.marks, func(mark ir.Change) bool { return counts[mark.ID] < 2 }); !excepted[m] {
			for _, mark := range m.marks {
				newest[mark.ID] = max(newest[mark.ID], mark.Version)
			}
		}
	}
	for id, version := range newest {
		shared = append(shared, ir.Change{ID: id, Version: version})
	}
	slices.SortFunc(shared, func(a, b ir.Change) int { return cmp.Or(cmp.Compare(a.Version, b.Version), cmp.Compare(a.ID, b.ID)) })
	return shared, excepted
}
