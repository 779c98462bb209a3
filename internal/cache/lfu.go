package cache

// newLFU evicts the item used least often since it arrived, and of those the least recently used.
func newLFU() *ranked {
	return &ranked{rankOf: func(item *Item) rank { return rank{int64(item.uses.Load()), int64(item.LastUsed())} }}
}
