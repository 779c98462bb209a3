package cache

import (
	"container/heap"

	"cellcache/internal/model"
)

// lru evicts the least recently used item. It is a heap ordered by each item's
// last use as it was known; an item that reaches the top with a later use sinks
// again. That is exact, and costs a hit nothing but a timestamp.
type lru struct{ ranks ranks }

type rank struct {
	item *Item
	used model.Instant
}

func (l *lru) Added(item *Item)   { heap.Push(&l.ranks, item) }
func (l *lru) Removed(item *Item) { heap.Remove(&l.ranks, item.slot) }
func (l *lru) Reset()             { l.ranks = nil }

func (l *lru) Victim() *Item {
	// Bounded, since readers may keep touching items meanwhile.
	for range l.ranks {
		top := &l.ranks[0]
		if top.used == top.item.LastUsed() {
			break
		}
		top.used = top.item.LastUsed()
		heap.Fix(&l.ranks, 0)
	}
	return l.ranks[0].item
}

type ranks []rank

func (r ranks) Len() int           { return len(r) }
func (r ranks) Less(i, j int) bool { return r[i].used < r[j].used }

func (r ranks) Swap(i, j int) {
	r[i], r[j] = r[j], r[i]
	r[i].item.slot, r[j].item.slot = i, j
}

func (r *ranks) Push(x any) {
	item := x.(*Item)
	item.slot = len(*r)
	*r = append(*r, rank{item, item.LastUsed()})
}

func (r *ranks) Pop() any {
	last := len(*r) - 1
	(*r)[last] = rank{}
	*r = (*r)[:last]
	return nil
}
