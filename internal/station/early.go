package station

import (
	"cmp"
	"slices"
	"time"

	"cellcache/internal/ir"
	"cellcache/internal/model"
)

const (
	// DefaultMinGap is the least time between reports under auto.
	DefaultMinGap = 2 * time.Millisecond
	// A change is reported early if the key was asked for this lately.
	askedLately = time.Hour
	// Early reports take at most one part in so many of a paced link, and each copy some time of any.
	earlyShare = 10
	copyTime   = 20 * time.Microsecond

	// A report repeats up to cheapRepeats earlier ones, if they are recent and have
	// few updates. While units keep missing some, it repeats up to maxRepeats of any size.
	cheapRepeats, cheapUpdates, recentPeriods = 3, 12, 3
	maxRepeats, calmReports                   = 6, 32
)

// early is the state of auto's reports.
type early struct {
	// examined is how far the log has been searched for a reason to report.
	examined  model.Version
	isWanted  bool
	notBefore model.Instant

	repeats, calm int
}

func (c Config) isAuto() bool { return ir.IsAuto(c.Scheme.Code()) }

// earlyAt is when an early report is due. It waits for the last one's piggyback,
// which units could no longer use once they had moved on.
func (m *Machine) earlyAt() model.Instant {
	e, d := &m.early, &m.downlink
	if !m.config.isAuto() || m.head.Version == m.window.end.Version || m.config.MinGap >= m.config.Period {
		return model.Never
	}
	if !e.isWanted || d.report.Encoded != nil || len(d.piggyback) > 0 || d.largeReport.IsInFirstPass() {
		return model.Never
	}
	return e.notBefore
}

// examine looks for a change that some unit is likely to care about.
func (m *Machine) examine(now model.Instant) {
	e := &m.early
	after := max(e.examined, m.window.end.Version)
	if !m.config.isAuto() || e.isWanted || after >= m.head.Version || m.demand.keys.Len() == 0 {
		return
	}
	commits, _ := m.db.Commits(m.head, after) // the next report meets any error again
	for _, commit := range commits {
		e.isWanted = e.isWanted || slices.ContainsFunc(commit.Keys, func(key string) bool { return m.demand.isAskedLately(now, key) })
	}
	e.examined = m.head.Version
}

func (m *Machine) noteReported(now model.Instant, bytes int) {
	e, copies := &m.early, len(m.callers.all)
	gap := max(cmp.Or(m.config.MinGap, DefaultMinGap), time.Duration(copies)*copyTime)
	if m.config.Rate > 0 {
		gap = max(gap, time.Duration(earlyShare*(1+copies))*m.downlink.pacer.TimeFor(bytes+m.envelope.Overhead()))
	}
	if e.isWanted, e.notBefore, e.calm = false, now.Add(gap), e.calm+1; e.calm > calmReports {
		e.repeats, e.calm = max(0, e.repeats-1), 0
	}
}

// shortWindow is what a report of auto covers: the changes after last, and what is worth repeating.
func (m *Machine) shortWindow(now model.Instant, last model.Version) ir.Window {
	w := &m.window
	first, repeated, recent := w.firstAfter(last), 0, now.Add(-recentPeriods*m.config.Period)
	for repeats := 1; first > 0 && w.closed[first-1] >= recent; repeats, first = repeats+1, first-1 {
		if repeated += len(w.periods[first-1].Updates); repeats > m.early.repeats && (repeats > cheapRepeats || repeated > cheapUpdates) {
			break
		}
	}
	return w.startingAt(first)
}
