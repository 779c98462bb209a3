package cache

import "container/heap"

// ranked evicts the item of lowest rank, where ranks only grow. It is a heap
// ordered by each item's rank as it was known; an item that reaches the top with
// a higher one sinks again. That is exact, and costs a hit no more than a mark on the item.
type ranked struct {
	rankOf func(*Item) rank
	heap   rankHeap
}

// rank is compared by its first number, then its second.
type rank [2]int64

func (r rank) isBelow(other rank) bool {
	return r[0] < other[0] || (r[0] == other[0] && r[1] < other[1])
}

func (r *ranked) Added(item *Item)   { heap.Push(&r.heap, rankedItem{item, r.rankOf(item)}) }
func (r *ranked) Removed(item *Item) { heap.Remove(&r.heap, int(item.slot)) }
func (r *ranked) Reset()             { r.heap = nil }

func (r *ranked) Victim(arriving *Item) *Item {
	// Bounded, since readers may keep touching items meanwhile.
	for range r.heap {
		top := &r.heap[0]
		now := r.rankOf(top.item)
		if top.rank == now {
			break
		}
		top.rank = now
		heap.Fix(&r.heap, 0)
	}
	// The carousel must not sweep out the items that it will not bring back.
	if lowest := r.heap[0].item; arriving.source != Unasked || lowest.source != Requested {
		return lowest
	}
	return arriving
}

type rankedItem struct {
	item *Item
	rank rank
}

type rankHeap []rankedItem

func (h rankHeap) Len() int { return len(h) }

func (h rankHeap) Less(i, j int) bool { return h[i].rank.isBelow(h[j].rank) }

func (h rankHeap) Swap(i, j int) {
	h[i], h[j] = h[j], h[i]
	h[i].item.slot, h[j].item.slot = int32(i), int32(j)
}

func (h *rankHeap) Push(x any) {
	entry := x.(rankedItem)
	entry.item.slot = int32(len(*h))
	*h = append(*h, entry)
}

func (h *rankHeap) Pop() any {
	last := len(*h) - 1
	(*h)[last] = rankedItem{}
	*h = (*h)[:last]
	return nil
}
