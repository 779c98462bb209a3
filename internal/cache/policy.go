package cache

import "fmt"

// Policy chooses what to evict. Hits do not call it, since they take no lock;
// it learns of them from the items.
type Policy interface {
	Added(*Item)
	Removed(*Item)
	// Victim is called only while the cache holds something.
	Victim() *Item
	Reset()
}

// DefaultPolicy is used when none is named.
const DefaultPolicy = "lru"

// NewPolicy returns the policy that users know by name.
func NewPolicy(name string) (Policy, error) {
	if name == "lru" {
		return new(lru), nil
	}
	return nil, fmt.Errorf("there is no policy %q: choose lru", name)
}
