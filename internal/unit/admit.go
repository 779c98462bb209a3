package unit

import (
	"cellcache/internal/cache"
	"cellcache/internal/model"
	"cellcache/internal/wire"
)

// admit takes from a Data message what reads are waiting for, and what the
// cache recently lost. It may be anyone's reply, and of any age: each item
// names the snapshots that it holds in, and is used for no others.
func (m *Machine) admit(now model.Instant, data *wire.Data) {
	var served []*read
	m.cache.Learn()
	for _, item := range data.Items {
		if item.Cyclic {
			m.pass(now, item.Key)
			m.chase(now, item.Fact)
		}
		wants := m.fetcher.wantsOf(item.Key)
		switch {
		case item.Uncached || !m.isGranted(data.Grant, item.Key):
		case len(wants) > 0 && item.Cyclic:
			m.store(now, item.Fact, cache.Awaited, now)
		case len(wants) > 0:
			m.store(now, item.Fact, cache.Requested, now)
		case item.Cyclic:
			m.store(now, item.Fact, cache.Unasked, now)
		default:
			m.overhear(now, item)
		}
		if !item.Uncached && data.Grant.Term != 0 && !m.Caches(item.Key) {
			m.release(item.Key)
		}
		for _, w := range wants {
			if item.HoldsAt(w.at) {
				served = m.serve(now, w, item, served)
			}
		}
	}
	for _, r := range served {
		if m.reads.byID[r.id] != nil {
			m.progress(now, r, now)
		}
	}
}

// serve fills the slots that wait for w, and appends their reads to served.
func (m *Machine) serve(now model.Instant, w *want, item wire.Item, served []*read) []*read {
	m.contacts.current.suspect = false
	if item.Cyclic {
		m.stats.FromCarousel++
	} else if w.tries == 1 { // after a retry, there is no telling which request was answered
		m.backoff.observe(now.Sub(w.sent))
	}
	for _, by := range w.waiters {
		if by.slot.want == w {
			m.fetcher.abandon(by.slot)
			m.fill(by.read, by.slot, item.Fact, false)
			by.read.missing--
			served = append(served, by.read)
		}
	}
	return served
}

func (m *Machine) store(now model.Instant, fact model.Fact, source cache.Source, lastUsed model.Instant) bool {
	if !m.cache.Admit(fact, source, now, lastUsed) {
		return false
	}
	m.ghosts.keys.Remove(wire.HashKey(fact.Key))
	m.noteUnsaved(fact.Key, &m.cache.Get(fact.Key).Entry)
	return true
}
