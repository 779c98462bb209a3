package station

import (
	"time"

	"cellcache/internal/model"
	"cellcache/internal/versioning"
	"cellcache/internal/wire"
)

// dated returns the head, and a stamp that vouches for it. round is how the
// time of sending becomes milliseconds.
func (m *Machine) dated(now model.Instant, round func(time.Duration) wire.Millis) (versioning.Head, wire.Stamp) {
	stamp := wire.Stamp{Sent: round(now.Sub(m.started))}
	stamp.Lag = wire.CeilMillis(m.started.Add(stamp.Sent.Duration()).Sub(m.complete))
	return m.head, stamp
}

func (m *Machine) echo(now model.Instant, peer model.Address, asker wire.SessionID, question wire.Question) {
	head, stamp := m.dated(now, wire.CeilMillis)
	echo := &wire.Echo{
		To: asker, Question: question, Head: head.Snapshot, Stamp: stamp,
		Station: m.profile(),
	}
	lineage, known := head.LineageAt(question.Version)
	switch {
	case known && lineage == question.Lineage:
		echo.Relation = wire.Continues
	case question.Lineage.History == head.Lineage.History && question.Version > head.Version:
		echo.Relation = wire.Behind
	}
	m.sendControl(peer, echo)
}

func (m *Machine) profile() wire.Profile {
	return wire.Profile{Name: m.config.Name, Scheme: m.config.Scheme.Code(), Period: wire.CeilMillis(m.config.Period), Rate: uint64(m.config.Rate)}
}
