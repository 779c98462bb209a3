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
		if !item.Uncached {
			item.Through = m.trail.through(item.Fact)
		}
		waiting := len(served)
		if served = m.admitItem(now, item, !item.Uncached && m.isGranted(data.Grant, item.Key), served); item.Nearby && len(served) > waiting {
			m.stats.FromAncestors++
		}
		if !item.Uncached && data.Grant.Term != 0 && !m.holds(item.Key) {
			m.release(item.Key)
		}
	}
	m.progressEach(now, served)
}

// admitItem appends the reads that it serves. isFollowed says that the item's
// next change will be reported to this unit.
func (m *Machine) admitItem(now model.Instant, item wire.Item, isFollowed bool, served []*read) []*read {
	wants := m.fetcher.wantsOf(item.Key)
	if m.config.Tree != nil && len(wants) > 0 {
		m.config.Tree.Saw(now, item.Entry)
	}
	switch {
	case !isFollowed:
	case len(wants) > 0 && item.Cyclic:
		m.store(item.Fact, cache.Awaited, now)
	case len(wants) > 0:
		m.store(item.Fact, cache.Requested, now)
	case item.Cyclic:
		m.store(item.Fact, cache.Unasked, now)
	default:
		m.overhear(now, item)
	}
	for _, w := range wants {
		if item.HoldsAt(w.at) {
			served = m.serve(now, w, item, isFollowed, served)
		}
	}
	return served
}

func (m *Machine) progressEach(now model.Instant, served []*read) {
	for _, r := range served {
		if m.reads.byID[r.id] != nil {
			m.progress(now, r, now)
		}
	}
}

// serve fills the slots that wait for w, and appends their reads to served.
func (m *Machine) serve(now model.Instant, w *want, item wire.Item, isFollowed bool, served []*read) []*read {
	m.contacts.current.suspect = false
	if item.Cyclic {
		m.stats.FromCarousel++
	} else if len(item.Value) <= m.envelope.Room() {
		m.timeReply(now, w)
	}
	for _, by := range w.waiters {
		if by.slot.want != w {
			continue
		}
		if m.fetcher.abandon(by.slot); by.read == nil {
			m.lend(item, isFollowed)
			continue
		}
		m.fill(by.read, by.slot, item.Fact, false)
		by.read.missing--
		served = append(served, by.read)
	}
	return served
}

func (m *Machine) store(fact model.Fact, source cache.Source, lastUsed model.Instant) bool {
	if !m.checking.admits(fact) || !m.cache.Admit(fact, m.sourceOf(fact.Entry, source), lastUsed) {
		return false
	}
	m.ghosts.keys.Remove(wire.HashKey(fact.Key))
	if m.config.Keeper != nil {
		m.noteUnsaved(fact.Key, new(fact.Entry))
	}
	return true
}
