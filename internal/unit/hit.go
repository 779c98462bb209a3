package unit

import (
	"time"

	"cellcache/internal/cache"
	"cellcache/internal/model"
)

// Answer is the result of a read.
type Answer struct {
	Lineage  model.Lineage
	Snapshot model.Version
	// Age says that the snapshot holds every write acknowledged longer ago.
	Age   time.Duration
	Items []Item // in the order of the keys
}

// Item is one key of an Answer.
type Item struct {
	model.Entry
	Hit bool // it did not have to be fetched
}

// Hit returns the key's item and its snapshot, or nil if the read has to be
// submitted. It takes no lock and allocates nothing.
func (m *Machine) Hit(now model.Instant, key string, freshness Freshness) (*cache.Item, *cache.View) {
	view := m.cache.View()
	item := m.cache.Get(key)
	if item == nil || m.cache.View() != view || !freshness.accepts(view, now, now) {
		return nil, nil
	}
	item.Touch(now)
	m.cache.Observe(key)
	return item, view
}

// HitAll is Hit for several keys of one snapshot.
func (m *Machine) HitAll(now model.Instant, keys []string, freshness Freshness) (Answer, bool) {
	view := m.cache.View()
	if !freshness.accepts(view, now, now) {
		return Answer{}, false
	}
	items, size := make([]Item, len(keys)), 0
	for i, key := range keys {
		item := m.cache.Get(key)
		if item == nil {
			return Answer{}, false
		}
		item.Touch(now)
		items[i] = Item{Entry: item.Entry(), Hit: true}
		size += len(key) + len(items[i].Value)
	}
	if m.cache.View() != view || size > model.MaxReadBytes {
		return Answer{}, false
	}
	m.cache.Observe(keys...)
	return answerFrom(view, now, items), true
}

// Caches reports whether key is cached, without that counting as a use.
func (m *Machine) Caches(key string) bool { return m.cache.Get(key) != nil }

// Cached returns the key's entry or nil, without that counting as a use.
func (m *Machine) Cached(key string) *model.Entry {
	if item := m.cache.Get(key); item != nil {
		return new(m.cache.Entry(item))
	}
	return nil
}

// holds reports whether the unit or one below it needs to be told when key changes.
func (m *Machine) holds(key string) bool {
	_, isLent := m.lending.loans[key]
	return isLent || m.Caches(key)
}

func answerFrom(view *cache.View, now model.Instant, items []Item) Answer {
	return Answer{Lineage: view.Lineage, Snapshot: view.Version, Age: view.Age(now), Items: items}
}
