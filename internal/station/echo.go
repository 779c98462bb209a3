package station

import (
	"cellcache/internal/model"
	"cellcache/internal/wire"
)

func (m *Machine) echo(now model.Instant, peer model.Address, asker wire.SessionID, question wire.Question) {
	m.sendControl(peer, &wire.Echo{
		To: asker, Question: question, Relation: question.RelationTo(m.head.Snapshot, m.head.Epochs()), Head: m.head.Snapshot,
		Stamp: wire.NewStamp(m.started, now, m.complete, wire.CeilMillis), Station: m.profile(),
	})
}

func (m *Machine) profile() wire.Profile {
	return wire.Profile{Name: m.config.Name, Scheme: m.config.Scheme.Code(), Period: wire.CeilMillis(m.config.Period), Rate: uint64(m.config.Rate)}
}
