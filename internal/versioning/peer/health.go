package peer

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"cellcache/internal/model"
	"cellcache/internal/versioning"
)

// Silence is how long a peer may go unheard before it counts as down.
const Silence = time.Second

// Health says how the peers are, members and others that were named alike.
func (m *Machine) Health(now model.Instant) versioning.Health {
	names := slices.Clone(m.config.Peers)
	for _, member := range m.prospective() {
		names = append(names, member.Name)
	}
	slices.Sort(names)
	health := versioning.Health{Undecided: len(m.above(m.applied))}
	for _, name := range slices.Compact(names) {
		if name != m.config.Name {
			health.Partners = append(health.Partners, m.partner(now, name))
		}
	}
	health.Problem = m.problem(now)
	return health
}

func (m *Machine) partner(now model.Instant, name string) versioning.Partner {
	c := cmp.Or(m.contactNamed(name), &contact{heard: model.LongAgo})
	p := versioning.Partner{Name: name, Silence: now.Sub(max(c.heard, m.started))}
	isMember := slices.ContainsFunc(m.prospective(), func(member Member) bool { return member.Name == name })
	switch isSilent := now.Sub(c.heard) > Silence; {
	case isSilent && m.isMember() && !isMember:
		p.Problem = "silent, but not a member, so nothing waits for it"
	case isSilent && !c.isConfigured:
		p.Problem = "silent, and no --peer gives its address"
	case isSilent:
		p.Problem = "silent"
	case m.isMember() && c.group != 0 && c.group != m.group:
		p.Problem = "holds another database; to make it join, start it with an empty directory"
	case m.isLeaving(c.id):
		p.Problem = "was removed; to make it join again, start it with an empty directory"
	case c.group == 0:
		p.Problem = "has no data yet"
	default:
		p.Up = true
	}
	return p
}

// Unheard names the staying members that have not been heard for longer than limit.
func (m *Machine) Unheard(now model.Instant, limit time.Duration) (names []string) {
	for _, member := range m.staying() {
		heard := m.started
		if c := m.contactOf(member.ID); c != nil && c.group == m.group {
			heard = c.heard
		}
		if member.ID != m.self.id && now.Sub(heard) > limit {
			names = append(names, member.Name)
		}
	}
	return names
}

func (m *Machine) problem(now model.Instant) string {
	quoted := func(names []string) string { return strings.Trim(fmt.Sprintf("%q", names), "[]") }
	switch unheard := m.Unheard(now, Silence); {
	case m.removedBy != "":
		return fmt.Sprintf("peer %q says that this station was removed; to join again, start it with an empty directory", m.removedBy)
	case m.outdatedBy != "":
		return fmt.Sprintf("this data is older than what peer %q still keeps; to join again, start the station with an empty directory", m.outdatedBy)
	case !m.isMember() && slices.ContainsFunc(m.contacts, func(c *contact) bool { return c.group != 0 }):
		return "joining: waiting to be admitted, which takes every member, and for a copy of the data"
	case !m.isMember():
		first := slices.Min(append(slices.Clone(m.config.Peers), m.config.Name))
		return fmt.Sprintf("no peer with data has answered; if all are new, station %q begins the history once it reaches most of them", first)
	case len(unheard) > 0:
		return "ctnc waits for peer " + quoted(unheard) + "; unless it is joining, bring it back or use 'cellcache remove-peer'"
	case !m.recovered:
		return "starting: waiting to hear from every peer"
	}
	return ""
}
