package cache

import (
	"github.com/cespare/xxhash/v2"

	"cellcache/internal/wire"
)

// KeyID stands for a key in what policies learn. Its low half is the wire.KeyHash.
type KeyID uint64

// IDOf returns the id of key.
func IDOf(key string) KeyID { return KeyID(xxhash.Sum64String(key)) }

// Cycle is the order in which a carousel broadcasts. It never changes.
type Cycle struct {
	positions map[wire.KeyHash]int32
	length    int
}

// NewCycle returns the cycle of these keys.
func NewCycle(order []wire.KeyHash) *Cycle {
	c := &Cycle{positions: make(map[wire.KeyHash]int32, len(order)), length: len(order)}
	for position, key := range order {
		c.positions[key] = int32(position)
	}
	return c
}

// Len is the number of positions, which a nil Cycle has none of.
func (c *Cycle) Len() int {
	if c == nil {
		return 0
	}
	return c.length
}

// offCycle is the position of a key that the carousel does not carry.
const offCycle = -1

// Position returns where in the cycle a key is, if it is.
func (c *Cycle) Position(key wire.KeyHash) (int, bool) {
	if c != nil {
		if position, ok := c.positions[key]; ok {
			return int(position), true
		}
	}
	return offCycle, false
}

// Wait is how many slots it takes, once at has been broadcast, until position has: from 1 to Len.
func (c *Cycle) Wait(at, position int) int {
	if position > at {
		return position - at
	}
	return position - at + c.length
}
