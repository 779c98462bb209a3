package unit

import (
	"slices"

	"cellcache/internal/model"
	"cellcache/internal/wire"
)

const (
	maxGatherings     = maxInFlight
	maxGatheringBytes = 32 << 20
	// maxResends is how often in a row a unit asks in vain before it gives a message up.
	maxResends = 6
	// maxGathered is as many transfers as a station keeps.
	maxGathered = 1024
)

type gathering struct {
	*wire.Assembly
	from  model.Version // as in its fragments
	bytes int           // once whole
	tries int
	due   model.Instant
}

// isGivenUp means that the unit no longer asks. A value is kept all the same while a read
// waits for it, since the rest may only be behind other traffic.
func (g *gathering) isGivenUp() bool { return g.tries > maxResends }

// gatherer holds the messages of the current station that have partly arrived.
type gatherer []*gathering

func (gs gatherer) isGathering(key wire.KeyHash) bool {
	return slices.ContainsFunc(gs, func(g *gathering) bool {
		return g.Of == wire.KindData && g.Subject == wire.Subject(key) && !g.isGivenUp()
	})
}

// use says whether a message with this subject is needed, or merely welcome.
func (m *Machine) use(of wire.Kind, subject wire.Subject) (needed, welcome bool) {
	if of == wire.KindReport {
		needed = model.Version(subject) > m.View().Version
		return needed, needed
	}
	needed = len(m.fetcher.byHash[wire.KeyHash(subject)]) > 0
	_, isOnCycle := m.wheel.cycle.Position(wire.KeyHash(subject))
	return needed, needed || isOnCycle || m.ghosts.keys.Contains(wire.KeyHash(subject))
}

// gather returns the message that f completes, if it does.
func (m *Machine) gather(now model.Instant, f *wire.Fragment) (wire.Message, error) {
	if _, welcome := m.use(f.Of, f.Subject); !welcome {
		return nil, nil
	}
	i := slices.IndexFunc(m.gatherer, func(g *gathering) bool { return g.Transfer == f.Transfer })
	if i < 0 && slices.Contains(m.gathered, f.Transfer) {
		return nil, nil // units that began anew on each other's repairs would never stop
	}
	if i < 0 {
		g := &gathering{Assembly: wire.NewAssembly(f), from: f.From, bytes: min(int(f.Count)*max(len(f.Chunk), m.envelope.Room()), wire.MaxMessageBytes)}
		m.gatherer = append(m.gatherer.withRoomFor(g.bytes), g)
		i = len(m.gatherer) - 1
	}
	g := m.gatherer[i]
	whole, err := g.Add(f)
	if whole != nil || err != nil {
		m.gatherer = slices.Delete(m.gatherer, i, i+1)
		m.gathered = append(m.gathered[max(0, len(m.gathered)+1-maxGathered):], f.Transfer)
	}
	g.tries, g.due = 0, now.Add(m.backoff.pause(0, m.backoff.jitter()))
	return whole, err
}

// withRoomFor drops the messages that are given up, then those furthest from whole.
func (gs gatherer) withRoomFor(bytes int) gatherer {
	for _, g := range gs {
		bytes += g.bytes
	}
	for len(gs) >= maxGatherings || bytes > maxGatheringBytes {
		i := slices.IndexFunc(gs, (*gathering).isGivenUp)
		if i < 0 {
			i = slices.Index(gs, slices.MaxFunc(gs, byMissing))
		}
		bytes -= gs[i].bytes
		gs = slices.Delete(gs, i, i+1)
	}
	return gs
}

func byMissing(a, b *gathering) int { return a.Missing() - b.Missing() }

// nearestReport is the only report worth repairing: any that reaches the
// snapshot will do, and always turning to the newest might complete none.
func (m *Machine) nearestReport() (nearest *gathering) {
	for _, g := range m.gatherer {
		if g.Of == wire.KindReport && g.from <= m.View().Version && (nearest == nil || g.Missing() < nearest.Missing()) {
			nearest = g
		}
	}
	return nearest
}

func (m *Machine) tickGatherer(now model.Instant) (wake model.Instant) {
	m.gatherer = slices.DeleteFunc(m.gatherer, func(g *gathering) bool {
		if g.due <= now && g.tries == maxResends {
			g.tries, g.due = maxResends+1, model.Never
		}
		needed, welcome := m.use(g.Of, g.Subject)
		return !welcome || (g.isGivenUp() && (!needed || g.Of == wire.KindReport))
	})
	wake = model.Never
	station, report := m.contacts.current, m.nearestReport()
	for _, g := range m.gatherer {
		if g.due <= now {
			if needed, _ := m.use(g.Of, g.Subject); needed && (g.Of == wire.KindData || g == report) {
				m.send(station, g.Resend(station.session, m.envelope.Room()))
			}
			g.due = now.Add(m.backoff.pause(g.tries, m.backoff.jitter()))
			g.tries++
		}
		wake = min(wake, g.due)
	}
	return wake
}
