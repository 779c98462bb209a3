package unit

import (
	"time"

	"cellcache/internal/model"
	"cellcache/internal/wire"
)

// listenAfter so many probes in a row go unanswered, a unit makes do with beacons.
const listenAfter = 4

// hearBeacon stands in for an echo, for a unit that has no uplink. It cannot
// prove that the station is alive, nor date its reports, except by the wall clocks.
func (m *Machine) hearBeacon(now model.Instant, from wire.SessionID, beacon *wire.Beacon) {
	c := m.contacts.find(from)
	if m.config.Wall == nil || c == nil || c.report.Lineage != beacon.Lineage || c.report.Ctnc == 0 || (c.tries < listenAfter && !c.isByWallClock) {
		return
	}
	// However wrong the clocks are, the beacon was not sent after it came.
	age := max(0, m.config.Wall(now)-time.Duration(beacon.Wall)*time.Millisecond+m.config.ClockSkew)
	fresh := anchor{set: true, asked: now.Add(-age), read: beacon.Sent.Duration()}
	isCurrent := c == m.contacts.current
	if isCurrent && c.continues && !c.isByWallClock && !c.loose && !m.isBehind() {
		return // the last echo still serves
	}
	if !c.isByWallClock {
		m.out.Notices = append(m.out.Notices, Notice{Kind: StationUnreachable, Station: beacon.Station.Name, Address: c.address})
	}
	c.anchor, c.isByWallClock, c.loose = fresh, true, false
	if c.tries >= listenAfter && now >= c.restUntil && isCurrent {
		c.tries, c.restUntil = 0, now.Add(c.period()<<maxRestShift) // and then try the uplink again
	}
	if isCurrent && c.continues {
		return
	}
	if echo := m.presumedEcho(c, beacon); fresh.earliest(echo.Sent.Duration()) > m.advanced || echo.Relation != wire.Unrelated || !m.View().Held() {
		// An older report could be a recording of the history that the unit has left.
		m.heedVerdict(now, c, echo, fresh, now.Add(2*m.config.ClockSkew-age))
	}
}

// presumedEcho is what c would answer, as far as its beacon and last report show.
func (m *Machine) presumedEcho(c *contact, beacon *wire.Beacon) *wire.Echo {
	view, report := m.View(), c.report
	echo := &wire.Echo{
		Question: wire.Question{Lineage: view.Lineage, Version: view.Version},
		Head:     model.Snapshot{Lineage: report.Lineage, Version: report.Ctnc}, Stamp: report.Stamp, Station: beacon.Station,
	}
	switch {
	case view.Lineage.History != report.Lineage.History:
	case view.Version > report.Ctnc:
		echo.Relation = wire.Behind
	case view.Lineage == report.Lineage, view.Lineage.Epoch == beacon.Previous && view.Version <= beacon.PreviousLast:
		echo.Relation = wire.Continues
	}
	return echo
}
