package unit

import (
	"fmt"
	"slices"
	"strings"

	"cellcache/internal/model"
)

// List queues a read of every item under a prefix, which must be prefetched. It
// ends as one from Submit does; its items are in key order, and may include absent ones.
func (m *Machine) List(now model.Instant, prefix string, freshness Freshness) (ReadID, error) {
	p := m.prefetchOf(prefix)
	switch {
	case p == nil:
		return 0, fmt.Errorf("%w: the unit can list only what it prefetches, and %.80q is not under --prefetch", model.ErrInvalid, prefix)
	case len(m.reads.byID) >= MaxQueuedReads || m.reads.keys > maxQueuedKeys:
		return 0, errQueueFull
	}
	r := m.queue(now, nil, freshness)
	r.list = &prefixRead{prefetch: p, prefix: prefix}
	m.reads.lists++
	m.noteAwaited(freshness.MinVersion)
	m.progress(now, r, now)
	return r.id, nil
}

// prefixRead makes a read one of a prefix. It has no slots until the keys of its pin are known.
type prefixRead struct {
	prefetch *prefetch
	prefix   string
	// needs is the last snapshot up to the pin in which keys may have been created.
	needs    model.Version
	hasSlots bool
}

// expand gives a pinned list its slots if it can, and reports whether it has them.
func (m *Machine) expand(now model.Instant, r *read, askAt model.Instant) bool {
	l, p := r.list, r.list.prefetch
	if l.hasSlots || p.through == 0 || p.through < l.needs {
		return l.hasSlots
	}
	var keys []string
	for key := range p.keys {
		if strings.HasPrefix(key, l.prefix) {
			keys = append(keys, key)
		}
	}
	slices.Sort(keys)
	r.slots, l.hasSlots, m.reads.keys = slotsFor(keys), true, m.reads.keys+len(keys)
	m.fillOrFetch(now, r, askAt)
	return true
}

func (m *Machine) collapse(r *read) {
	for i := range r.slots {
		m.empty(r, &r.slots[i])
	}
	r.slots, r.list.hasSlots, m.reads.keys = nil, false, m.reads.keys-len(r.slots)
}
