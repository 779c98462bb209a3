package unit

import (
	"time"

	"cellcache/internal/ir"
	"cellcache/internal/model"
	"cellcache/internal/wire"
)

const (
	// maxPrompts is how often a read's min_version makes the unit ask for a report. The version may not exist.
	maxPrompts = 3
	// promptAfter gives a report that is on its way the time to come.
	promptAfter = 10 * time.Millisecond
)

// catchingUp asks a station that runs auto for the report that the unit needs.
type catchingUp struct {
	isActive bool
	tries    int
	due      model.Instant
	// awaited is the highest version that reads have lately asked for.
	awaited model.Version
	prompts int
}

func (c *contact) runsAuto() bool { return c != nil && ir.IsAuto(c.report.Scheme) }

// canCatchUp reports whether the unit can do better than drop what may be stale.
func (m *Machine) canCatchUp() bool {
	station := m.contacts.current
	return station.runsAuto() && !station.isByWallClock
}

func (m *Machine) isBehind() bool { return m.contacts.current.report.Ctnc > m.View().Version }

func (m *Machine) noteAwaited(version model.Version) {
	if c := &m.catchingUp; version > m.View().Version && (c.prompts == 0 || version > c.awaited) {
		c.awaited, c.prompts = version, maxPrompts
	}
}

func (m *Machine) tickCatchUp(now model.Instant) (wake model.Instant) {
	c, station := &m.catchingUp, m.contacts.current
	if c.awaited <= m.View().Version {
		c.prompts = 0
	}
	wasActive := c.isActive
	c.isActive = m.canCatchUp() && station.continues && (c.prompts > 0 || m.isBehind()) && !m.contacts.isLost(now) &&
		!m.checking.isUnderWay() && m.nearestReport() == nil
	switch {
	case !c.isActive:
		return model.Never
	case !wasActive: // others may have missed the same, and the first to ask gets the answer for all
		c.tries, c.due = 0, now.Add(promptAfter+m.backoff.spread(station.period()))
	case c.due <= now:
		m.send(station, &wire.CatchUp{To: station.session, At: m.View().Version, Holds: uint32(m.HeldCount())})
		c.due = now.Add(m.backoff.pause(c.tries, m.backoff.jitter()))
		c.tries, c.prompts = c.tries+1, max(0, c.prompts-1)
		station.suspect = station.suspect || c.tries%suspectAfter == 0
	}
	return c.due
}
