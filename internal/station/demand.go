package station

import (
	"cmp"
	"maps"
	"math"
	"net/netip"
	"slices"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"cellcache/internal/model"
	"cellcache/internal/wire"
)

// An item that is piggybacked always hits, so nobody asks for it any more. Each
// piggyback therefore spends a credit; when few are left it carries a poll, and
// units that still read the item answer with an Interest.
const (
	requestCredit  = 3
	interestCredit = 16
	pollBelow      = 4

	maxDemanded     = 1 << 16
	halfLifePeriods = 64
)

// Under auto one request is too little to go on, and each poll asks eight times
// as many units as the last. The first answer ends that, so their number does not grow with the cell.
const (
	hotScore = 1.5
	// pollGap leaves time for the answers to the last poll.
	pollGap = 100 * time.Millisecond
)

type demand struct {
	isAuto   bool
	halfLife time.Duration
	keys     *simplelru.LRU[wire.KeyHash, *popularity]
}

type popularity struct {
	credit           int
	score            float64 // requests made or spared, fading with time
	scored, nextPoll model.Instant
	asker            netip.AddrPort // the last
}

func newDemand(period time.Duration, isAuto bool) *demand {
	keys, _ := simplelru.NewLRU[wire.KeyHash, *popularity](maxDemanded, nil)
	return &demand{isAuto: isAuto, halfLife: halfLifePeriods * period, keys: keys}
}

// request earns piggybacks only if the asker would hear them.
// It reports whether another unit has just asked too.
func (d *demand) request(now model.Instant, key string, asker netip.AddrPort, isFromCell bool) (isShared bool) {
	p, credit := d.track(now, wire.HashKey(key)), 0
	isShared, p.asker = p.asker.IsValid() && p.asker != asker && now.Sub(p.scored) <= sharedWithin, asker
	switch {
	case isFromCell && !d.isAuto:
		credit = requestCredit
	case isFromCell && d.score(now, p)+1 >= hotScore:
		credit = wire.MaxRarity + 1
	}
	d.raise(now, p, credit, 1)
	return isShared
}

func (d *demand) confirm(now model.Instant, key wire.KeyHash) {
	d.raise(now, d.track(now, key), interestCredit, interestCredit-pollBelow)
}

func (d *demand) track(now model.Instant, key wire.KeyHash) *popularity {
	p, known := d.keys.Get(key)
	if !known {
		p = &popularity{scored: now}
		d.keys.Add(key, p)
	}
	return p
}

func (d *demand) raise(now model.Instant, p *popularity, credit int, weight float64) {
	p.credit, p.score, p.scored = max(p.credit, credit), d.score(now, p)+weight, now
}

func (d *demand) score(now model.Instant, p *popularity) float64 {
	return p.score * math.Exp2(-float64(now.Sub(p.scored))/float64(d.halfLife))
}

// rank returns those of keys that are in demand, once each, the most wanted first.
func (d *demand) rank(now model.Instant, keys []string) []string {
	scores := map[string]float64{}
	for _, key := range keys {
		if p, known := d.keys.Peek(wire.HashKey(key)); known && p.credit > 0 {
			scores[key] = d.score(now, p)
		}
	}
	return slices.SortedFunc(maps.Keys(scores), func(a, b string) int {
		return cmp.Or(cmp.Compare(scores[b], scores[a]), cmp.Compare(a, b))
	})
}

// of returns key's score, and when it was last asked for.
func (d *demand) of(now model.Instant, key string) (score float64, asked model.Instant) {
	if p, known := d.keys.Peek(wire.HashKey(key)); known {
		return d.score(now, p), p.scored
	}
	return 0, model.LongAgo
}

// isAskedLately is false for a key that is not tracked.
func (d *demand) isAskedLately(now model.Instant, key string) bool {
	_, asked := d.of(now, key)
	return now.Sub(asked) < askedLately
}

// spend charges for one piggyback of a ranked key, and says whether to poll, and how few.
func (d *demand) spend(now model.Instant, key string) (poll bool, rarity uint8) {
	p, _ := d.keys.Peek(wire.HashKey(key))
	switch {
	case !d.isAuto:
		p.credit--
		return p.credit < pollBelow, 0
	case p.credit > wire.MaxRarity+1:
		p.credit--
		return false, 0
	case now < p.nextPoll:
		return false, 0
	}
	p.credit, p.nextPoll = p.credit-1, now.Add(pollGap)
	return true, uint8(p.credit)
}
