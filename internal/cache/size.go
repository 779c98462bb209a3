package cache

// newLargestFirst evicts the largest item, and of those the least recently used.
func newLargestFirst() *ranked {
	return &ranked{rankOf: func(item *Item) rank { return rank{-item.Size(), int64(item.LastUsed())} }}
}
