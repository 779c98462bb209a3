package unit

import "cellcache/internal/cache"

// Event is a move of the snapshot, or news of one that has been made.
type Event struct {
	View *cache.View
	// Keys were cached and may have changed, or are new under a prefetched prefix.
	Keys []string
	// IsReset means that the whole cache was dropped.
	IsReset bool
}

// Watch turns Output.Events on or off.
func (m *Machine) Watch(isOn bool) {
	if m.isWatched = isOn; !isOn {
		m.coming = Event{}
	}
}

// noteStale keeps key for the event of the next move: it has not changed in this snapshot.
func (m *Machine) noteStale(key string) {
	if m.isWatched {
		m.coming.Keys = append(m.coming.Keys, key)
	}
}

func (m *Machine) noteMoved() {
	if m.coming.View = m.View(); m.isWatched {
		m.out.Events = append(m.out.Events, m.coming)
	}
	m.coming = Event{}
}

func (m *Machine) noteCreated(key string) {
	if !m.isWatched {
		return
	}
	if len(m.out.Events) == 0 {
		m.out.Events = append(m.out.Events, Event{View: m.View()})
	}
	last := &m.out.Events[len(m.out.Events)-1]
	last.Keys = append(last.Keys, key)
}
