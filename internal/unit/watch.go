package unit

import (
	"slices"

	"cellcache/internal/cache"
)

// Event is a move of the snapshot, or news of one that has been made.
type Event struct {
	View *cache.View
	// Keys were cached or read and may have changed, or are new under a prefetched prefix.
	Keys []string
	// IsReset means that any key may have changed.
	IsReset bool
}

// MaxEventKeys bounds the keys that wait to be named.
const MaxEventKeys = 1 << 16

// Watch turns Output.Events on or off.
func (m *Machine) Watch(isOn bool) {
	if m.isWatched = isOn; !isOn {
		m.coming = Event{}
	}
}

// noteStale keeps key for the event of the next move: it has not changed in this snapshot.
func (m *Machine) noteStale(key string) {
	if !m.isWatched {
		return
	}
	if len(m.coming.Keys) >= 4*MaxEventKeys {
		if m.coming.Keys = distinct(m.coming.Keys); len(m.coming.Keys) >= 2*MaxEventKeys {
			m.coming = Event{IsReset: true}
		}
	}
	m.coming.Keys = append(m.coming.Keys, key)
}

func distinct(keys []string) []string {
	slices.Sort(keys)
	return slices.Compact(keys)
}

// noteUnfollowed names the keys of an answer whose change no invalidation will
// show: those that changed while they were fetched, and those that were not cached.
func (m *Machine) noteUnfollowed(r *read) {
	if !m.isWatched {
		return
	}
	for i := range r.slots {
		switch s := &r.slots[i]; {
		case s.hit:
		case !s.HoldsAt(m.View().Version):
			m.noteChanged(s.Key)
		case !m.Caches(s.Key):
			m.noteStale(s.Key)
		}
	}
}

func (m *Machine) noteMoved() {
	if m.coming.View = m.View(); m.isWatched {
		m.coming.Keys = distinct(m.coming.Keys)
		m.out.Events = append(m.out.Events, m.coming)
	}
	m.coming = Event{}
}

// noteChanged names a key whose change lies in a move that has been made.
func (m *Machine) noteChanged(key string) {
	if !m.isWatched {
		return
	}
	if len(m.out.Events) == 0 {
		m.out.Events = append(m.out.Events, Event{View: m.View()})
	}
	last := &m.out.Events[len(m.out.Events)-1]
	last.Keys = append(last.Keys, key)
}
