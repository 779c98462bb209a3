package mesh

import (
	"maps"
	"slices"
	"testing"
	"time"

	"cellcache/internal/cache"
	"cellcache/internal/model"
	"cellcache/internal/wire"
)

// The paper's example: 1 is the parent of 3, and 3 of 4 and 5. Keys 0 to 3 are A to D.
var (
	exampleReads    = map[int][4]float64{5: {5, 5, 3, 2}, 4: {2, 1, 2, 3}, 3: {6, 6, 1, 1}, 1: {8, 6, 4, 1}}
	exampleChildren = map[int][]int{1: {3}, 3: {4, 5}}
	exampleUpdates  = [4]float64{3, 6, 5, 4}
)

func placeExample(method Method, node int, caches map[int]string, scores map[int][4]float64) map[wire.KeyHash]demand {
	demands := map[wire.KeyHash]demand{}
	for key, rate := range exampleReads[node] {
		demands[wire.KeyHash(key)] = ownDemand(rate)
	}
	for _, child := range exampleChildren[node] {
		for key, passed := range placeExample(method, child, caches, scores) {
			demands[key] = demands[key].plusChild(passed)
		}
	}
	var own [4]float64
	for key := range own {
		own[key] = method.score(demands[wire.KeyHash(key)], exampleUpdates[key])
	}
	scores[node] = own
	cached, _ := method.place(2, demands, func(key wire.KeyHash) float64 { return exampleUpdates[key] })
	for _, key := range slices.Sorted(slices.Values(cached)) {
		caches[node] += string(rune('A' + key))
		delete(demands, key)
	}
	return demands
}

func TestFourNodeExample(t *testing.T) {
	for name, want := range map[string]struct {
		at3, at1             string
		scoresAt3, scoresAt1 [4]float64
	}{
		"ca":   {"AB", "AC", [4]float64{6, 7, 6, 3}, [4]float64{8, 6, 10, 4}},
		"piu":  {"AC", "AB", [4]float64{6. / 3, 7. / 6, 6. / 5, 3. / 4}, [4]float64{8. / 3, 13. / 6, 4. / 5, 4. / 4}},
		"cah":  {"BC", "AD", [4]float64{6, 8, 11, 5}, [4]float64{20, 6, 4, 9}},
		"piuh": {"AC", "AB", [4]float64{6. / 3, 8. / 6, 11. / 5, 5. / 4}, [4]float64{8. / 3, 21. / 6, 4. / 5, 9. / 4}},
	} {
		method, _ := MethodByName(name)
		caches, scores := map[int]string{}, map[int][4]float64{}
		placeExample(method, 1, caches, scores)
		if !maps.Equal(caches, map[int]string{5: "AB", 4: "AD", 3: want.at3, 1: want.at1}) || scores[3] != want.scoresAt3 || scores[1] != want.scoresAt1 {
			t.Errorf("%s caches %v, with scores %v", name, caches, scores)
		}
	}
}

func TestUpdatesAreObserved(t *testing.T) {
	for name, keepsBusy := range map[string]bool{"ca": true, "piu": false} {
		method, _ := MethodByName(name)
		p := newPlacement(method, cache.Limits{Items: 1, Bytes: 1 << 20}, 0)
		cache.New(p.limits, p.policy, nil)
		var now model.Instant
		for version := range model.Version(20) {
			now = now.Add(time.Minute)
			p.Observe([]cache.KeyID{cache.IDOf("busy"), cache.IDOf("busy"), cache.IDOf("quiet")})
			p.saw(now, model.Entry{Key: "busy", Version: 1 + version, Exists: true})
			p.saw(now, model.Entry{Key: "quiet", Version: 1, Exists: true})
		}
		if passed := p.plan(now, nil, 10); len(passed) != 1 || (passed[0].Key == wire.HashKey("quiet")) != keepsBusy {
			t.Errorf("%s passes up %v", name, passed)
		}
	}
}
