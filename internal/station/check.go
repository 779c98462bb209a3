package station

import (
	"cellcache/internal/model"
	"cellcache/internal/wire"
)

// check needs no log, only the version of each item.
func (m *Machine) check(peer model.Address, from wire.SessionID, check *wire.Check) {
	checked := &wire.Checked{To: from, ID: check.ID, Lineage: m.head.Lineage, Ctnc: m.head.Version}
	for i, claim := range check.Claims {
		fact, err := m.db.Read(m.head, m.head.Version, claim.Key)
		if err != nil {
			m.out.Err = err
			return
		}
		if claim.IsOutdatedBy(m.itemOf(fact).Entry, check.At) {
			checked.Changed.Add(i)
		}
	}
	m.stats.CheckedKeys += uint64(len(check.Claims))
	m.sendControl(peer, checked)
}
