package cache

import (
	"fmt"
	"strings"
)

// Policy chooses what to evict. Hits do not call it, since they take no lock;
// it learns of them from the items, or as a Learner.
type Policy interface {
	Added(*Item)
	Removed(*Item)
	// Victim makes room for arriving, which has not been Added yet and may
	// itself be the victim. It is called only while the cache holds something.
	Victim(arriving *Item) *Item
	Reset()
}

// Follower is a Policy that takes the carousel into account.
type Follower interface {
	// Follow gives the cycle, or nil if there is none, and the position that was last broadcast.
	Follow(cycle *Cycle, at int)
	// Pass says that the broadcast has got to a position.
	Pass(position int)
}

// Learner is a Policy that takes into account which keys are read together.
type Learner interface {
	Observe(keys []KeyID)
}

// DefaultPolicy is used when none is named.
const DefaultPolicy = "lru"

var policies = []struct {
	name string
	make func(Limits) Policy
}{
	{"lru", func(Limits) Policy { return newLRU() }},
	{"lfu", func(Limits) Policy { return newLFU() }},
	{"size", func(Limits) Policy { return newLargestFirst() }},
	{"cf", func(Limits) Policy { return &closestFirst{ranked: newLRU()} }},
	{"sf", func(l Limits) Policy { return &slowestFirst{newQueries(l)} }},
	{"md", func(l Limits) Policy { return &minDemand{newQueries(l)} }},
	{"kinetic", func(l Limits) Policy { return &kinetic{queries: newQueries(l)} }},
}

// PolicyNames lists the policies.
func PolicyNames() (names []string) {
	for _, policy := range policies {
		names = append(names, policy.name)
	}
	return names
}

// NewPolicy returns the policy that users know by name, for a cache of that capacity.
func NewPolicy(name string, limits Limits) (Policy, error) {
	for _, policy := range policies {
		if policy.name == name {
			return policy.make(limits), nil
		}
	}
	return nil, fmt.Errorf("there is no policy %q: choose one of %s", name, strings.Join(PolicyNames(), ", "))
}
