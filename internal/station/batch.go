package station

import (
	"cellcache/internal/versioning"
	"cellcache/internal/wire"
)

// batch fills one datagram with items.
type batch struct {
	data       wire.Data
	room, used int
}

func (m *Machine) newBatch(head versioning.Head) *batch {
	return &batch{data: wire.Data{Lineage: head.Lineage, Ctnc: head.Version}, room: m.envelope.Room() - wire.DataOverhead}
}

// isTooLarge reports whether item would not fit even an empty batch.
func (b *batch) isTooLarge(item wire.Item) bool { return item.Size(b.data.Ctnc) > b.room }

func (b *batch) hasRoomFor(items []wire.Item) bool {
	size := b.used
	for _, item := range items {
		size += item.Size(b.data.Ctnc)
	}
	return size <= b.room
}

// add reports whether item fitted.
func (b *batch) add(item wire.Item) bool {
	size := item.Size(b.data.Ctnc)
	if b.used+size > b.room {
		return false
	}
	b.data.Items, b.used = append(b.data.Items, item), b.used+size
	return true
}

// take empties the batch and returns it encoded, or nil if it held nothing.
func (b *batch) take() []byte {
	if b.used == 0 {
		return nil
	}
	encoded := wire.Encode(&b.data)
	b.data.Items, b.used = b.data.Items[:0], 0
	return encoded
}

// transferItem sends an item that is too large for a batch, in fragments.
func (m *Machine) transferItem(traffic Traffic, head versioning.Head, item wire.Item) {
	encoded := wire.Encode(&wire.Data{Lineage: head.Lineage, Ctnc: head.Version, Items: []wire.Item{item}})
	t := m.downlink.transfers.start(traffic, wire.KindData, encoded, wire.Subject(wire.HashKey(item.Key)), m.envelope.Room())
	t.carries = item.Fact
	t.carries.Value = ""
}
