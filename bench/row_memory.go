package main

import (
	"fmt"
	"strings"
)

const memoryItems = 100_000

func measureMemory(s *site, t *table) error {
	t.describe("Memory per cached item, beyond key and value", `The growth of the live Go heap while one reader caches %d items, over
		their number, less the %d bytes of key and value. What the allocator rounds up counts. A second pass must be all hits.`,
		memoryItems, keyBytes+valueBytes)
	t.columns("bytes")
	all := newItems(memoryItems)
	var overheads []float64
	for _, who := range []contender{ours, optIn.contender()} {
		overhead, err := overheadPerItem(s, who, all)
		if err != nil {
			return err
		}
		t.add(who.name, overhead)
		overheads = append(overheads, overhead)
	}
	t.judge("bytes an item", number(overheads[0]), "under 100", overheads[0] < 100)
	t.noteRatio("less than rueidis", overheads[1]/overheads[0])
	return nil
}

func overheadPerItem(s *site, who contender, all items) (float64, error) {
	c, err := who.startCell(s, all, 0, 0)
	if err != nil {
		return 0, err
	}
	defer c.close()
	// Counted from before the reader opens, in case it sets room aside.
	before := liveHeap()
	if err := c.addReaders(1, memoryItems); err != nil {
		return 0, err
	}
	for _, batch := range all.batches(1000) {
		// A cache that keeps its caller's key must pay for it.
		keys := make([]string, batch.count())
		for i, key := range batch.keys {
			keys[i] = strings.Clone(key)
		}
		if _, err := c.readers[0].getAll(items{keys, batch.values}); err != nil {
			return 0, err
		}
	}
	grown := liveHeap() - before
	hits, err := oneByOne.read(c.readers[0], all)
	if err == nil && hits < memoryItems {
		err = fmt.Errorf("%s kept only %d items", who.name, hits)
	}
	return grown/memoryItems - float64(keyBytes+valueBytes), err
}
