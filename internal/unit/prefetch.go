package unit

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"cellcache/internal/cache"
	"cellcache/internal/model"
)

const (
	// A prefetch reads so many keys at a time; fewer if they come to too many bytes.
	prefetchBatch, smallPrefetchBatch = 256, 32
	// stuckPeriods is the pause after a batch of which nothing could be cached.
	stuckPeriods = 16
)

// prefetch keeps all that is under a prefix in the cache.
type prefetch struct {
	prefix string
	// keys has every key that exists in snapshot through, or did in one that a
	// List is pinned to, and perhaps others. Its value says whether the key is being fetched.
	keys    map[string]bool
	through model.Version
	listing listing

	missing, absent []string
	read            *read
	batch           int
	restUntil       model.Instant
	isStuck         bool
}

func newPrefetch(prefix string) *prefetch {
	return &prefetch{prefix: prefix, keys: map[string]bool{}, batch: prefetchBatch, restUntil: model.LongAgo}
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
			m.dropAbsent(p)
		}
		for p.read == nil && len(p.missing) > 0 && now >= p.restUntil {
			m.fetchMissing(now, p)
		}
		if now < p.restUntil {
			wake = min(wake, p.restUntil)
		}
		wake = min(wake, m.tickListing(now, p))
	}
	return wake
}

// dropAbsent waits while a List is at an earlier snapshot, where those keys may exist.
func (m *Machine) dropAbsent(p *prefetch) {
	if len(p.absent) == 0 || m.reads.lists > 0 {
		return
	}
	for _, key := range p.absent {
		if entry := m.Cached(key); entry != nil && !entry.Exists && !p.keys[key] {
			delete(p.keys, key)
			m.cache.Evict(key)
		}
	}
	p.absent = nil
}

func (m *Machine) fetchMissing(now model.Instant, p *prefetch) {
	batch := p.missing[:min(p.batch, len(p.missing))]
	p.missing, p.read = p.missing[len(batch):], m.queue(now, batch, Freshness{MaxAge: model.Forever})
	p.read.feeds = p
	askAt := now
	if len(p.missing) == 0 { // these are likely a report's changes, which the whole cell now lacks
		askAt = now.Add(m.backoff.spread(m.View().Period))
	}
	m.progress(now, p.read, askAt)
}

// prefetched ends a batch, and puts back what did not stay in the cache.
func (m *Machine) prefetched(now model.Instant, r *read, answer Answer, err error) {
	p, before := r.feeds, len(r.feeds.missing)
	for i := range r.slots {
		key := r.slots[i].Key
		p.keys[key] = false
		if entry := m.Cached(key); entry == nil {
			p.addMissing(key)
		} else if !entry.Exists {
			p.absent = append(p.absent, key)
		}
	}
	p.read, p.isStuck = nil, len(p.missing)-before == len(r.slots) && answer.Snapshot == m.View().Version
	if errors.Is(err, model.ErrTooLarge) {
		p.batch = smallPrefetchBatch
	}
	if p.isStuck || errors.Is(err, model.ErrBusy) {
		p.restUntil = now.Add(stuckPeriods * m.View().Period)
	}
	m.saving.soon(now)
}

// prefetchProblem says why not all that is to be prefetched is in the cache, if it is not.
func (m *Machine) prefetchProblem() string {
	for _, p := range m.prefetches {
		switch {
		case p.isStuck:
			return fmt.Sprintf("the items under %q do not fit the cache, or may not be cached; raise --cache-items or --cache-bytes", p.prefix)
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
