package unit

import (
	"fmt"
	"slices"
	"time"

	"cellcache/internal/model"
	"cellcache/internal/wire"
)

// awaited says in a user's words why r has not been answered.
func (m *Machine) awaited(now model.Instant, r *read) string {
	view := m.View()
	var what string
	switch {
	case !view.Held():
		what = "a first snapshot"
	case r.pin != nil && r.missing == 0:
		what = "the list of keys (" + m.prefetchProblem() + ")"
	case r.pin != nil:
		first := slices.IndexFunc(r.slots, func(s slot) bool { return !s.filled })
		what = fmt.Sprintf("the station's reply for %d uncached key(s), such as %.80q", r.missing, r.slots[first].Key)
		if station := m.contacts.current; station != nil && station.isByWallClock {
			what += "; the station does not answer, so only its carousel can bring them"
		}
	case m.checking.isUnderWay():
		what = "the station to check which cached items have changed"
	case view.Version < r.freshness.MinVersion:
		what = fmt.Sprintf("a snapshot at version %d or later (min_version; the unit has %d)", r.freshness.MinVersion, view.Version)
	case view.Version < r.floor:
		what = fmt.Sprintf("a report, since the station no longer keeps snapshot %d", view.Version)
	case r.freshness.MaxAge == 0 || (view.Recalled && r.freshness.MinVersion != 0):
		what = "the next report"
	default:
		what = fmt.Sprintf("a report that makes the snapshot fresher than %v (its age is %s; max_age=any would accept it)",
			r.freshness.maxAge(view), describeAge(view.Age(now), view.Doubtful))
	}
	if problem := m.problem(now); problem != "" {
		return what + "; " + problem
	}
	return what
}

func describeAge(age time.Duration, doubtful bool) string {
	if doubtful || age == model.Forever {
		return "uncertain"
	}
	return age.Round(time.Millisecond).String()
}

// problem says why the unit has no station, if it has none.
func (m *Machine) problem(now model.Instant) string {
	cs := &m.contacts
	if !cs.isLost(now) {
		return ""
	}
	for _, c := range cs.all {
		switch {
		case !cs.isNewerThanCurrent(c):
		case c.refused:
			return fmt.Sprintf("station %q is in range but holds another database, so it is not trusted (see --follow-any-history)", c.profile.Name)
		case c.tries > 2:
			return fmt.Sprintf("a station at %v is heard but does not answer; check the uplink and firewalls", c.address.AddrPort)
		}
	}
	if cs.current != nil {
		return fmt.Sprintf("station %q has been silent for %v", cs.current.profile.Name, now.Sub(cs.current.heard).Round(time.Millisecond))
	}
	rejected := &m.stats.Rejected
	switch {
	case rejected[wire.Sealed]+rejected[wire.Unsealed]+rejected[wire.Unauthentic] > 0:
		return "datagrams arrive but fail authentication; give the unit and the station the same key"
	case rejected[wire.UnknownScheme] > 0:
		return "the station uses a scheme that this release does not know; upgrade the unit"
	case m.config.Tree != nil:
		return "neither a station nor a neighbour with a path to one answers; check the group, the interface and --mesh-port"
	case len(m.config.Call) > 0:
		return "no station answers; check its address, that its --uplink can be reached, and that the keys are the same"
	}
	return "no station has been heard; check that one runs, on the same group and interface"
}
