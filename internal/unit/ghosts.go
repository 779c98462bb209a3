package unit

import (
	"slices"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"cellcache/internal/cache"
	"cellcache/internal/model"
	"cellcache/internal/wire"
)

const (
	maxGhosts   = 1 << 16
	maxInterest = 4096
)

// ghosts remembers the keys that reports took from the cache. Their new values
// are worth keeping when they go by; anything else that is overheard would only
// push out what this unit reads.
type ghosts struct {
	keys *simplelru.LRU[wire.KeyHash, ghost]
	// expectedBy is when the piggyback of the last report should have come.
	expectedBy  model.Instant
	interest    []wire.KeyHash
	interestDue model.Instant
}

type ghost struct {
	lastUsed model.Instant
	wasHit   bool
}

func newGhosts(cacheItems int) ghosts {
	keys, _ := simplelru.NewLRU[wire.KeyHash, ghost](min(cacheItems, maxGhosts), nil)
	return ghosts{keys: keys, expectedBy: model.LongAgo}
}

func (g *ghosts) remember(item *cache.Item) {
	g.keys.Add(wire.HashKey(item.Key()), ghost{item.LastUsed(), item.WasHit()})
}

// askAt puts off a request that the piggyback may make needless.
func (g *ghosts) askAt(key string, earliest model.Instant) model.Instant {
	if g.expectedBy > earliest && g.keys.Contains(wire.HashKey(key)) {
		return g.expectedBy
	}
	return earliest
}

func (m *Machine) overhear(now model.Instant, item wire.Item) {
	g, hash := &m.ghosts, wire.HashKey(item.Key)
	old, known := g.keys.Peek(hash)
	if !known || !m.store(item.Fact, cache.Requested, old.lastUsed) {
		return
	}
	m.stats.Overheard++
	if !item.Poll || !old.wasHit || len(g.interest) >= maxInterest || !m.backoff.isChosen(item.Rarity) {
		return
	}
	if len(g.interest) == 0 {
		delay := m.View().Period / 2
		if m.contacts.current.runsAuto() {
			delay = promptAfter // few answer, and the next poll asks more
		}
		g.interestDue = now.Add(m.backoff.upTo(delay))
	}
	g.interest = append(g.interest, hash)
}

// tickInterest answers polls. It never retries: the station polls again.
func (m *Machine) tickInterest(now model.Instant) (wake model.Instant) {
	g, station := &m.ghosts, m.contacts.current
	if len(g.interest) == 0 {
		return model.Never
	}
	if now < g.interestDue {
		return g.interestDue
	}
	for keys := range slices.Chunk(g.interest, (m.envelope.Room()-wire.RequestOverhead)/wire.KeyHashSize) {
		m.send(station, &wire.Interest{To: station.session, Keys: keys})
	}
	g.interest = nil
	return model.Never
}
