package unit

import (
	"cellcache/internal/cache"
	"cellcache/internal/model"
	"cellcache/internal/wire"
)

// progressAll follows a change of the view. That happens to a whole cell at
// once, so the requests that it causes go out after a random pause.
func (m *Machine) progressAll(now model.Instant) {
	if len(m.reads.byID) == 0 {
		return
	}
	askAt := now.Add(m.backoff.spread(m.View().Period))
	for r := range m.reads.all() {
		m.progress(now, r, askAt)
	}
}

// progress takes r as far as it can go. New requests go out at askAt.
func (m *Machine) progress(now model.Instant, r *read, askAt model.Instant) {
	view := m.View()
	if r.pin != nil && r.pin.Version == view.Version {
		r.pin = view // the same snapshot, with its latest date
	}
	if r.pin != nil && !r.freshness.accepts(r.pin, r.started, now) {
		m.unpin(r)
	}
	isFresh := view.Version >= r.floor && r.freshness.accepts(view, r.started, now)
	if r.pin == nil && isFresh {
		m.pin(now, r, view, askAt)
	}
	if r.list != nil && r.pin != nil && !m.expand(now, r, askAt) {
		return
	}
	switch {
	case r.bytes > model.MaxReadBytes:
		m.finish(now, r, Answer{}, model.ErrReadTooLarge)
	case r.bytes > 0 && m.reads.bytes > maxQueuedBytes,
		r.list != nil && r.missing > 0 && m.reads.keys-len(r.slots) > maxQueuedKeys:
		m.finish(now, r, Answer{}, errQueueFull)
	case r.pin == nil || r.missing > 0:
	case isFresh && r.list == nil && r.holdsAt(view.Version):
		m.finish(now, r, r.answer(view, now), nil)
	default:
		m.finish(now, r, r.answer(r.pin, now), nil)
	}
}

func (m *Machine) pin(now model.Instant, r *read, view *cache.View, askAt model.Instant) {
	if r.pin = view; r.list != nil {
		r.list.needs = m.lastCreation
	}
	m.fillOrFetch(now, r, askAt)
}

func (m *Machine) fillOrFetch(now model.Instant, r *read, askAt model.Instant) {
	at, current := r.pin.Version, m.View().Version
	for i := range r.slots {
		s := &r.slots[i]
		if s.filled && s.HoldsAt(at) {
			continue
		}
		m.empty(r, s)
		if item := m.cache.Get(s.Key); item != nil && item.Version() <= at {
			item.Touch(now)
			m.fill(r, s, model.Fact{Entry: m.cache.Entry(item), Through: current}, true)
			continue
		}
		if at == current && m.isKnownAbsent(s.Key) {
			m.fill(r, s, model.Fact{Entry: model.Entry{Key: s.Key, ID: model.AbsentID(s.Key), Version: at}, Through: at}, true)
			continue
		}
		if fact, isAbsent := m.wheel.absence(s.Key); isAbsent && fact.HoldsAt(at) {
			m.fill(r, s, fact, false)
			m.store(fact, cache.Requested, now)
			continue
		}
		r.missing++
		m.fetcher.add(waiter{r, s}, at, max(m.ghosts.askAt(s.Key, askAt), m.expectedBy(now, s.Key)))
	}
}

// unpin keeps what was fetched, since most of it will hold at the next pin too.
func (m *Machine) unpin(r *read) {
	for i := range r.slots {
		m.fetcher.abandon(&r.slots[i])
	}
	if r.pin, r.missing = nil, 0; r.list != nil {
		m.collapse(r)
	}
}

func (m *Machine) fill(r *read, s *slot, fact model.Fact, hit bool) {
	size := len(fact.Key) + len(fact.Value)
	s.Fact, s.filled, s.hit = fact, true, hit
	r.bytes += size
	m.reads.bytes += size
}

func (m *Machine) empty(r *read, s *slot) {
	if s.filled {
		size := len(s.Key) + len(s.Value)
		r.bytes -= size
		m.reads.bytes -= size
		s.Fact, s.filled = model.Fact{Entry: model.Entry{Key: s.Key}}, false
	}
}

// carryReads extends what the reads hold from one snapshot to the next, except
// for what is stale.
func (m *Machine) carryReads(from model.Version, report *wire.Report, stale []model.ItemID) {
	if m.reads.bytes == 0 {
		return
	}
	isStale := make(map[model.ItemID]bool, len(stale))
	for _, id := range stale {
		isStale[id] = true
	}
	for r := range m.reads.all() {
		for i := range r.slots {
			if s := &r.slots[i]; s.filled && s.HoldsAt(from) && !isStale[s.ID] && s.Holders.AreCoveredBy(report.Station) {
				s.Through = max(s.Through, report.Ctnc)
			}
		}
	}
}

// distrustAhead forgets what the last station said of snapshots beyond the
// unit's. The next may have been rolled back, and have others of those versions.
func (m *Machine) distrustAhead() {
	for r := range m.reads.all() {
		for i := range r.slots {
			r.slots[i].Through = min(r.slots[i].Through, m.View().Version)
		}
	}
}

// restartReads discards all that the reads hold, as it is of another history.
func (m *Machine) restartReads() {
	m.restartLending()
	for r := range m.reads.all() {
		m.unpin(r)
		r.floor = 0
		for i := range r.slots {
			m.empty(r, &r.slots[i])
		}
	}
}

// abortReads makes the reads that ask for a pruned snapshot wait for a newer one.
func (m *Machine) abortReads(now model.Instant, oldest model.Version) {
	m.abortBorrows(oldest)
	for r := range m.reads.all() {
		if r.pin != nil && r.pin.Version < oldest {
			m.unpin(r)
			r.floor = oldest
			m.stats.Aborted++
			m.progress(now, r, now)
		}
	}
}

func (r *read) holdsAt(t model.Version) bool {
	for i := range r.slots {
		if !r.slots[i].HoldsAt(t) {
			return false
		}
	}
	return true
}

func (r *read) answer(view *cache.View, now model.Instant) Answer {
	items := make([]Item, len(r.slots))
	for i, s := range r.slots {
		items[i] = Item{Entry: s.Entry, Hit: s.hit}
	}
	return answerFrom(view, now, items)
}
