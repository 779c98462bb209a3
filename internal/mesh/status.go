package mesh

import (
	"cellcache/internal/model"
	"cellcache/internal/validation"
	"cellcache/internal/wire"
)

// Stats counts since the start, on the links of the mesh. Bytes are UDP payload.
type Stats struct {
	// SentBytes leaves out what the relay sends.
	SentBytes     [wire.KindLimit]uint64
	ReceivedBytes uint64
	Received      [wire.KindLimit]uint64
	Rejected      wire.Rejections

	ParentChanges, LentToParent uint64
}

// Status is a node as it is now.
type Status struct {
	Stats
	Relay validation.Stats
	// Parent is the name of the unit that this one follows; it is empty under a station.
	Parent string
	// Hops is 0 without a path. IsRouted means that the path is the host's route.
	Hops                 int
	IsRouted             bool
	Worst                wire.Cost
	Neighbours, Children int
}

// Status describes the node.
func (m *Machine) Status(now model.Instant) Status {
	status := Status{Stats: m.stats, Children: len(m.children(now))}
	if m.relay.server != nil {
		status.Relay = m.relay.server.Stats()
	}
	if hello := m.hello(now); hello.HasPath {
		status.Hops, status.Worst, status.IsRouted = len(hello.Path)+1, hello.Worst, m.parent == nil
		if m.parent != nil {
			status.Parent = m.parent.hello.Name
		}
	}
	for _, n := range m.neighbours {
		if !n.isStation && now < n.goneAt() {
			status.Neighbours++
		}
	}
	return status
}
