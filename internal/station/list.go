package station

import (
	"errors"

	"cellcache/internal/downlink"
	"cellcache/internal/model"
	"cellcache/internal/versioning"
	"cellcache/internal/wire"
)

// list ignores a snapshot that the station has yet to reach; the unit asks again.
func (m *Machine) list(peer model.Address, from wire.SessionID, list *wire.List) {
	if list.At > m.head.Version {
		return
	}
	switch keys, hasMore, err := m.db.List(m.head, list.Listing); {
	case errors.Is(err, versioning.ErrPruned):
		m.sendControl(peer, &wire.Abort{Lineage: m.head.Lineage, Oldest: m.head.Oldest})
	case err != nil:
		m.out.Err = err
	default:
		listed := &wire.Listed{To: from, ID: list.ID, Lineage: m.head.Lineage, Ctnc: m.head.Version}
		listed.Fill(keys, hasMore, m.envelope.Room())
		m.pushControl(downlink.Parcel{Traffic: downlink.Data, To: peer, Encoded: wire.Encode(listed)})
	}
}
