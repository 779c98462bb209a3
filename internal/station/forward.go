package station

import (
	"maps"
	"slices"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"cellcache/internal/model"
)

const (
	// MaxForwards bounds the values that are being fetched at one time.
	MaxForwards = 1024
	// ForwardTimeout is when a unit's retry may cause another fetch.
	ForwardTimeout = 2 * time.Second

	maxParkedAsks    = 16
	maxSuppliedBytes = 32 << 20
)

// Forward is an entry whose value is held elsewhere, and a snapshot that it is part of.
type Forward struct {
	model.Entry
	At model.Version
}

type versionOf struct {
	key     string
	version model.Version
}

type parked struct {
	asks  []ask
	until model.Instant
}

// forwarding gets the values that the station lacks. Versions and server lists
// it has for every key, so a holder need only supply the bytes.
type forwarding struct {
	parked        map[versionOf]*parked
	supplied      *simplelru.LRU[versionOf, string]
	suppliedBytes int
}

func newForwarding() forwarding {
	// One more than is ever kept, so that nothing leaves without being subtracted.
	supplied, _ := simplelru.NewLRU[versionOf, string](MaxForwards+1, nil)
	return forwarding{parked: map[versionOf]*parked{}, supplied: supplied}
}

// completeFact fills in the value if it has been supplied. If not, k waits for it.
func (m *Machine) completeFact(now model.Instant, k ask, fact *model.Fact) bool {
	f, wanted := &m.forwarding, versionOf{fact.Key, fact.Version}
	if value, ok := f.supplied.Get(wanted); ok {
		fact.Value, fact.Elsewhere = value, false
		m.considerTakingUp(now, *fact)
		return true
	}
	if len(f.parked) >= MaxForwards {
		maps.DeleteFunc(f.parked, func(_ versionOf, p *parked) bool { return p.until <= now })
	}
	p := f.parked[wanted]
	if p == nil && len(f.parked) >= MaxForwards {
		m.stats.Shed++
		return false
	}
	if p == nil || p.until <= now {
		p = &parked{until: now.Add(ForwardTimeout)}
		f.parked[wanted] = p
		m.out.Forward = append(m.out.Forward, Forward{fact.Entry, k.at})
		m.stats.Forwarded++
	}
	if len(p.asks) < maxParkedAsks && !slices.Contains(p.asks, k) {
		p.asks = append(p.asks, k)
	}
	return false
}

// Supply gives the value that a Forward asked for.
func (m *Machine) Supply(now model.Instant, asked Forward, value string) {
	f, wanted := &m.forwarding, versionOf{asked.Key, asked.Version}
	p := f.parked[wanted]
	if p == nil {
		return
	}
	delete(f.parked, wanted)
	f.supplied.Add(wanted, value)
	for f.suppliedBytes += len(value); f.suppliedBytes > maxSuppliedBytes || f.supplied.Len() > MaxForwards; {
		_, oldest, _ := f.supplied.RemoveOldest()
		f.suppliedBytes -= len(oldest)
	}
	for _, k := range p.asks {
		if !m.asks.isFull() {
			m.asks.add(now, k)
		}
	}
}
