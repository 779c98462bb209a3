package mesh

import (
	"cmp"
	"maps"
	"slices"

	"cellcache/internal/wire"
)

// Method is a way to choose what each unit of a tree caches.
type Method struct {
	Name string
	// ByHops counts a read once more for each hop that it has come; ByUpdates divides by the rate of updates.
	ByHops, ByUpdates bool
}

// Methods are those of the paper.
var Methods = []Method{{"ca", false, false}, {"piu", false, true}, {"cah", true, false}, {"piuh", true, true}}

// DefaultMethod is used when none is named.
const DefaultMethod = "cah"

// MethodByName reports false if there is no such method.
func MethodByName(name string) (Method, bool) {
	i := slices.IndexFunc(Methods, func(m Method) bool { return m.Name == name })
	return Methods[max(0, i)], i >= 0
}

// demand is how often a key is read at a unit and below it, and that weighted by hops.
type demand struct{ rate, weighted float64 }

func ownDemand(rate float64) demand { return demand{rate, rate} }

// plusChild adds what a child passed up, which is now one hop further from its readers.
func (d demand) plusChild(passed demand) demand {
	return demand{d.rate + passed.rate, d.weighted + passed.weighted + passed.rate}
}

func (m Method) score(d demand, updateRate float64) float64 {
	score := d.rate
	if m.ByHops {
		score = d.weighted
	}
	if m.ByUpdates {
		score /= updateRate
	}
	return score
}

// place splits the keys into those to cache and those to pass up, each best first.
func (m Method) place(capacity int, demands map[wire.KeyHash]demand, updateRate func(wire.KeyHash) float64) (cached, passed []wire.KeyHash) {
	scores := make(map[wire.KeyHash]float64, len(demands))
	for key, d := range demands {
		scores[key] = m.score(d, updateRate(key))
	}
	keys := slices.SortedFunc(maps.Keys(scores), func(a, b wire.KeyHash) int { return cmp.Or(cmp.Compare(scores[b], scores[a]), cmp.Compare(a, b)) })
	capacity = min(capacity, len(keys))
	return keys[:capacity], keys[capacity:]
}
