package station

import (
	"slices"
	"time"

	"cellcache/internal/downlink"
	"cellcache/internal/ir"
	"cellcache/internal/model"
	"cellcache/internal/wire"
)

const (
	maxLaggards = 1024
	// A unit checks its items instead when this many times as many have changed, and then some.
	checkRatio, checkSlack = 4, 1024
	// catchUpTime, for each update, keeps long answers from taking all of a core.
	catchUpTime = time.Microsecond
)

// laggards are the snapshots from which units have asked to catch up.
type laggards struct {
	asks      []ask // with no key
	notBefore model.Instant
}

func (m *Machine) hearCatchUp(now model.Instant, peer, replyTo model.Address, c *wire.CatchUp) {
	w, l, asked := &m.window, &m.laggards, ask{at: c.At, to: replyTo}
	m.early.isWanted = m.head.Version > w.end.Version
	switch first := w.firstAfter(c.At); {
	case c.At >= w.end.Version || slices.Contains(l.asks, asked):
	case c.At < w.from || w.hasMoreUpdates(first, checkRatio*int(min(c.Holds, ir.MaxUpdates))+checkSlack):
		report := m.emptyReport(now)
		report.Brief = false // there is no fuller one to wait for
		m.sendControl(peer, report)
	case len(l.asks) >= maxLaggards:
		m.stats.Shed++
	default:
		if l.asks = append(l.asks, asked); len(w.periods)-first <= maxRepeats && m.early.calm > 0 {
			m.early.repeats, m.early.calm = min(m.early.repeats+1, maxRepeats), 0
		}
	}
}

func (m *Machine) catchUpAt() model.Instant {
	if len(m.laggards.asks) == 0 || m.downlink.largeReport.IsInFirstPass() || m.downlink.transfers.AreFull() {
		return model.Never
	}
	return m.laggards.notBefore
}

// catchUp gives the cell one report that is exact for every asker, and each caller its own.
func (m *Machine) catchUp(now model.Instant) {
	l, updates := &m.laggards, 0
	var cuts []model.Version
	for _, asked := range l.asks {
		switch {
		case asked.at < m.window.from:
		case asked.to.IsCell():
			cuts = append(cuts, asked.at)
		default:
			updates += m.sendCatchUp(now, asked.to, []model.Version{asked.at})
		}
	}
	if slices.Sort(cuts); len(cuts) > 0 {
		updates += m.sendCatchUp(now, model.Address{}, cuts)
	}
	*l = laggards{notBefore: now.Add(repeatGap + time.Duration(updates)*catchUpTime)}
}

func (m *Machine) sendCatchUp(now model.Instant, to model.Address, cuts []model.Version) (updates int) {
	part, report, d := m.window.cutAt(cuts), m.emptyReport(now), &m.downlink
	report.From, report.Body, report.Station = part.From, m.config.Scheme.Encode(part), m.reportsAs()
	m.stats.CatchUps++
	switch encoded := wire.Encode(report); {
	case len(encoded) <= m.envelope.Room():
		m.pushControl(downlink.Parcel{Traffic: downlink.Repair, To: to, Encoded: encoded})
	case to.IsCell():
		m.sendLargeReport(now, report, encoded)
	default:
		d.transfers.StartReport(to, report, encoded, m.envelope.Room())
	}
	return part.Updates()
}
