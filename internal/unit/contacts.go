package unit

import (
	"cmp"
	"slices"
	"time"

	"cellcache/internal/model"
	"cellcache/internal/wire"
)

const (
	maxContacts = 16
	maxNames    = 64
	// A station is lost after this many periods without a report.
	silentPeriods = 4
	// It cannot be reached once this many probes in a row go unanswered.
	deafAfter = 6
	// It is cut off when its own ctnc lags by this many.
	cutOffPeriods = 4
	minSilence    = 100 * time.Millisecond
)

// contact is one session of a station that the unit has heard.
type contact struct {
	session wire.SessionID
	address model.Address
	report  *wire.Report // the newest
	heard   model.Instant

	profile wire.Profile // zero until it has answered a probe
	anchor  anchor
	// isByWallClock means that the anchor is from a beacon, for want of an echo.
	isByWallClock bool
	// continues means that the unit's snapshot is part of this station's history.
	continues bool
	refused   bool // it holds another database
	prober
}

func (c *contact) period() time.Duration { return c.profile.Period.Duration() }

type contacts struct {
	all []*contact
	// current is the one station whose messages are used. It stays until
	// another replaces it, however long it is silent.
	current      *contact
	lossReported bool
	// names are the stations that the unit has followed in this history, latest last.
	names []string
}

func (cs *contacts) find(session wire.SessionID) *contact {
	if i := slices.IndexFunc(cs.all, func(c *contact) bool { return c.session == session }); i >= 0 {
		return cs.all[i]
	}
	return nil
}

func (cs *contacts) add(session wire.SessionID) *contact {
	if len(cs.all) >= maxContacts {
		others := slices.DeleteFunc(slices.Clone(cs.all), func(c *contact) bool { return c == cs.current })
		stalest := slices.MinFunc(others, func(a, b *contact) int { return cmp.Compare(a.heard, b.heard) })
		cs.all = slices.DeleteFunc(cs.all, func(c *contact) bool { return c == stalest })
	}
	c := &contact{session: session, prober: prober{due: model.LongAgo, restUntil: model.LongAgo}}
	cs.all = append(cs.all, c)
	return c
}

// lostAt is when the current station's silence will have lasted too long.
func (cs *contacts) lostAt() model.Instant {
	if cs.current == nil {
		return model.LongAgo
	}
	return cs.current.heard.Add(max(silentPeriods*cs.current.period(), minSilence))
}

func (cs *contacts) isLost(now model.Instant) bool { return now >= cs.lostAt() }

// isNewerThanCurrent reports whether c has been heard since the current station last was.
func (cs *contacts) isNewerThanCurrent(c *contact) bool {
	return cs.current == nil || c.heard > cs.current.heard
}

// isBetter reports whether the current station, though heard, is of no use
// where c may be: it does not answer, or is cut off from the writes. The gap
// between the limits on lag keeps a unit from going to and fro.
func (cs *contacts) isBetter(now model.Instant, c *contact) bool {
	current := cs.current
	if current == nil || c.report.Lineage.History != current.report.Lineage.History || now.Sub(c.heard) >= 2*current.period() {
		return false
	}
	period := current.period()
	return current.tries >= deafAfter || (c.report.Lag.Duration() <= period && current.report.Lag.Duration() > cutOffPeriods*period)
}

// isWayOut reports whether c may replace a current station that does not answer.
func (cs *contacts) isWayOut(now model.Instant, c *contact) bool {
	return c != cs.current && cs.isBetter(now, c) && cs.current.tries >= deafAfter
}

// isUseless reports whether the current station is so poor that another would be better.
func (cs *contacts) isUseless() bool {
	current := cs.current
	return current != nil && (current.tries >= deafAfter || current.report.Lag.Duration() > cutOffPeriods*current.period())
}

func (cs *contacts) rememberName(name string) {
	cs.names = append(slices.DeleteFunc(cs.names, func(other string) bool { return other == name }), name)
	cs.names = cs.names[max(0, len(cs.names)-maxNames):]
}

// trusts reports whether a message of the current station is about the history
// that the unit's snapshot is part of.
func (m *Machine) trusts(lineage model.Lineage, ctnc model.Version) bool {
	view, station := m.View(), m.contacts.current
	if lineage == view.Lineage {
		station.continues = station.continues || ctnc >= view.Version
		return true
	}
	return station.continues && lineage.History == view.Lineage.History
}
