package unit

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"cellcache/internal/cache"
	"cellcache/internal/model"
)

// prefetch keeps all that is under a prefix in the cache.
type prefetch struct {
	prefix string
	// keys has every key that exists in snapshot through and is not known to be
	// gone, and perhaps others. Its value says whether the key is in the refill.
	keys    map[string]bool
	through model.Version
	// absent are those of keys that were found to be gone.
	absent map[string]struct{}

	listing listing
	refill
}

func newPrefetch(prefix string) *prefetch {
	return &prefetch{prefix: prefix, keys: map[string]bool{}, refill: refill{batch: refillBatch, restUntil: model.LongAgo}}
}

// prefetchOf returns the prefetch that covers a key or prefix, if one does.
func (m *Machine) prefetchOf(key string) *prefetch {
	for _, p := range m.prefetches {
		if strings.HasPrefix(key, p.prefix) {
			return p
		}
	}
	return nil
}

func (m *Machine) startPrefetches() error {
	for _, prefix := range slices.Sorted(slices.Values(m.config.Prefetch)) {
		if err := model.CheckPrefix(prefix); err != nil {
			return fmt.Errorf("a prefix to prefetch: %w", err)
		}
		if m.prefetchOf(prefix) == nil {
			m.prefetches = append(m.prefetches, newPrefetch(prefix))
		}
	}
	return nil
}

// restartPrefetches follows a change of history.
func (m *Machine) restartPrefetches() {
	for _, p := range m.prefetches {
		if p.read != nil {
			m.forget(p.read)
		}
		*p = *newPrefetch(p.prefix)
	}
}

func (m *Machine) isListed(p *prefetch) bool { return p.through != 0 && p.through >= m.lastCreation }

func (m *Machine) isComplete(p *prefetch) bool {
	return m.isListed(p) && len(p.missing) == 0 && p.read == nil
}

func (m *Machine) hasTooManyKeys(p *prefetch) bool { return len(p.keys) > m.config.Limits.Items }

// noteMissing follows the removal of an item from the cache.
func (m *Machine) noteMissing(key string) {
	if p := m.prefetchOf(key); p != nil {
		if _, isListed := p.keys[key]; isListed {
			p.addMissing(key)
		}
	}
}

func (p *prefetch) addMissing(key string) {
	if !p.keys[key] {
		p.keys[key], p.missing = true, append(p.missing, key)
	}
}

// isKnownAbsent reports whether a listing shows that key is absent from the current snapshot.
func (m *Machine) isKnownAbsent(key string) bool {
	p := m.prefetchOf(key)
	if p == nil || !m.isListed(p) {
		return false
	}
	_, isListed := p.keys[key]
	return !isListed
}

func (m *Machine) tickPrefetches(now model.Instant) (wake model.Instant) {
	wake = model.Never
	for _, p := range m.prefetches {
		if m.isListed(p) {
			p.through = m.View().Version
		}
		m.dropAbsent(p)
		wake = min(wake, m.tickRefill(now, p), m.tickListing(now, p))
	}
	return wake
}

// dropAbsent waits while a List is at an earlier snapshot, where those keys may exist.
func (m *Machine) dropAbsent(p *prefetch) {
	if len(p.absent) == 0 || m.reads.lists > 0 {
		return
	}
	for _, key := range slices.Sorted(maps.Keys(p.absent)) {
		if entry := m.Cached(key); entry != nil && !entry.Exists && !p.keys[key] {
			delete(p.keys, key)
			m.cache.Evict(key)
		}
	}
	p.absent = nil
}

// prefetchProblem says why not all that is to be prefetched is in the cache, if it is not.
func (m *Machine) prefetchProblem() string {
	for _, p := range m.prefetches {
		switch {
		case p.lacksRoom || m.hasTooManyKeys(p):
			return fmt.Sprintf("the items under %q do not fit the cache; raise --cache-items or --cache-bytes", p.prefix)
		case p.pause >= m.longestRest() && p.pause > 0:
			return fmt.Sprintf("the server does not let some items under %q be cached", p.prefix)
		case !m.isListed(p):
			return fmt.Sprintf("the keys under %q are being listed", p.prefix)
		case !m.isComplete(p):
			return fmt.Sprintf("items under %q are being fetched", p.prefix)
		}
	}
	return ""
}

// sourceOf pins what a prefetch needs. Other absences under its prefix could be any number.
func (m *Machine) sourceOf(entry model.Entry, source cache.Source) cache.Source {
	if p := m.prefetchOf(entry.Key); p != nil && (entry.Exists || p.keys[entry.Key]) {
		return cache.Pinned
	}
	return source
}
