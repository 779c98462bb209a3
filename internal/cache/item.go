package cache

import (
	"math"
	"sync/atomic"
	"time"

	"cellcache/internal/model"
)

// useGrain spares a hot item's cache line a write on every hit.
const useGrain = time.Millisecond

// Source is how an item came to the cache.
type Source uint8

// The sources.
const (
	// Requested items come in a reply or a piggyback.
	Requested Source = iota
	// Awaited ones come on the carousel while a read waits for them, and Unasked ones at any other time.
	Awaited
	Unasked
)

// Item is a cached entry. Its Entry never changes.
type Item struct {
	model.Entry
	lastUsed atomic.Int64
	admitted model.Instant

	next, previous *Item         // others with the same id
	uses           atomic.Uint32 // at most one a millisecond
	slot           int32         // for the policy's use
	source         Source
}

// Touch records a use. It is safe for concurrent use.
func (i *Item) Touch(now model.Instant) {
	if now.Sub(i.LastUsed()) >= useGrain {
		i.lastUsed.Store(int64(now))
		if i.uses.Load() < math.MaxInt32 {
			i.uses.Add(1)
		}
	}
}

// LastUsed returns the instant of the last use, to within a millisecond.
func (i *Item) LastUsed() model.Instant { return model.Instant(i.lastUsed.Load()) }

// WasHit reports whether the item was used after it was admitted.
func (i *Item) WasHit() bool { return i.LastUsed() > i.admitted }

// Size is what the item counts against Limits.Bytes.
func (i *Item) Size() int64 { return int64(len(i.Key) + len(i.Value) + ItemOverhead) }
