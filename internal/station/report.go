package station

import (
	"cmp"

	"cellcache/internal/ir"
	"cellcache/internal/model"
	"cellcache/internal/wire"
)

// briefUpdates is the most that a brief report tries to cover.
const briefUpdates = 128

func (m *Machine) report(now model.Instant, isPeriodic bool) {
	head, stamp := m.head, wire.NewStamp(m.started, now, m.complete, wire.FloorMillis)
	last := m.window.end.Version
	commits, err := m.advanceWindow(now, head)
	if err != nil {
		m.out.Err, m.early.isWanted = err, false
		return
	}
	items := m.choosePiggyback(now, commits)
	report := wire.Report{
		Lineage: head.Lineage, Ctnc: head.Version, Stamp: stamp, Scheme: m.config.Scheme.Code(),
		DataFollows: len(items) > 0, Station: m.reportsAs(),
	}
	encode := func(part ir.Window) []byte {
		part.IDLimit = head.IDLimit()
		report.From, report.Body = part.From, m.config.Scheme.Encode(part)
		return wire.Encode(&report)
	}
	cutoff := now.Add(-m.config.Window)
	var part ir.Window
	switch {
	case !m.config.isAuto():
		part = m.window.latest(ir.MaxUpdates, cutoff)
	case isPeriodic && m.config.Carousel != nil: // its listeners may have no uplink to catch up by
		part = m.window.latest(ir.MaxUpdates, cutoff).Recent()
	default:
		part, report.Brief = m.shortWindow(now, last), true
	}
	encoded := encode(part)
	if m.stats.Reports++; !isPeriodic {
		m.stats.EarlyReports++
	}
	m.stats.ReportBytes, m.stats.ReportUpdates = len(encoded), part.Updates()
	isLarge := len(encoded) > m.envelope.Room()
	if m.noteReported(now, len(encoded)); isLarge {
		m.sendLargeReport(now, &report, encoded)
		// Units that are nearly up to date need not gather all those fragments.
		report.Brief = true
		for updates := briefUpdates; len(encoded) > m.envelope.Room(); updates /= 2 {
			encoded = encode(m.window.latest(updates, cutoff))
		}
	}
	m.queueReport(now, report, encoded, items, isLarge)
	m.downlink.skipsCopies = m.downlink.copies.Len() >= max(1, len(m.callers.all))
	if m.config.Carousel == nil {
		return
	}
	if isPeriodic {
		m.downlink.beacon = wire.Encode(m.beacon(now, stamp))
	}
	m.out.Err = cmp.Or(m.updateCarousel(now, commits, len(commits) == 0 && last != head.Version), m.out.Err)
}

// emptyReport shows that the station is there, and how far it has reported.
func (m *Machine) emptyReport(now model.Instant) *wire.Report {
	end := m.window.end
	return &wire.Report{
		Lineage: end.Lineage, Ctnc: end.Version, From: end.Version, Brief: true, Stamp: wire.NewStamp(m.started, now, m.window.complete, wire.FloorMillis),
		Scheme: m.config.Scheme.Code(), Body: m.config.Scheme.Encode(ir.Window{From: end.Version, Position: end.Position}),
	}
}

func (m *Machine) sendLargeReport(now model.Instant, report *wire.Report, encoded []byte) {
	d := &m.downlink
	if d.largeReport.IsInFirstPass() {
		m.stats.ReportsSkipped++ // the link is too slow, and a queue would only grow
		return
	}
	d.largeReport = d.transfers.StartReport(model.Address{}, report, encoded, m.envelope.Room())
	d.largeReportLeads = now.Add(m.config.Period / 2)
}
