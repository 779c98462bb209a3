package unit

import (
	"errors"
	"slices"
	"time"

	"cellcache/internal/model"
)

const (
	// A refill reads so many keys at a time; fewer if they come to too many bytes.
	refillBatch, smallRefillBatch = 256, 32
	// The rest after batches of which nothing was cached grows by restGrowth, up to restPeriods.
	restGrowth, restPeriods = 4, 16
	// A batch that has got no further in stallPeriods makes way for other keys.
	stallPeriods = 4
)

// refill reads the keys that a prefetch lacks, a batch at a time.
type refill struct {
	missing []string
	read    *read
	batch   int
	// lacked is how many keys read was waiting for at the instant looked.
	lacked int
	looked model.Instant

	pause     time.Duration
	restUntil model.Instant
	lacksRoom bool
}

func (m *Machine) longestRest() time.Duration { return restPeriods * m.View().Period }

func (m *Machine) tickRefill(now model.Instant, p *prefetch) (wake model.Instant) {
	if m.checking.isUnderWay() { // what changed could only be had at the old snapshot
		return model.Never
	}
	if r := p.read; r != nil && now.Sub(p.looked) >= max(stallPeriods*m.View().Period, maxTimeout) {
		isStalled := r.missing == p.lacked
		if p.lacked, p.looked = r.missing, now; isStalled && r.missing > 0 && r.missing < len(r.slots)+len(p.missing) {
			m.replaceBatch(now, p)
		}
	}
	for p.read == nil && len(p.missing) > 0 && now >= p.restUntil {
		m.fetchMissing(now, p)
	}
	if now < p.restUntil {
		return p.restUntil
	}
	return model.Never
}

func (m *Machine) fetchMissing(now model.Instant, p *prefetch) {
	batch := p.missing[:min(p.batch, len(p.missing))]
	p.missing, p.read = p.missing[len(batch):], m.queue(now, batch, Freshness{MaxAge: model.Forever})
	p.read.feeds, p.lacked, p.looked = p, len(batch), now
	askAt := now
	if len(p.missing) == 0 { // these are likely a report's changes, which the whole cell now lacks
		askAt = now.Add(m.backoff.spread(m.View().Period))
	}
	m.progress(now, p.read, askAt)
}

// replaceBatch keeps a key that cannot be had, as when its holders are down, from holding up the rest.
// Up to half a batch of them stay in front, in case they are merely slow to come.
func (m *Machine) replaceBatch(now model.Instant, p *prefetch) {
	old := p.read
	var unfilled []string
	for i := range old.slots {
		if s := &old.slots[i]; s.filled {
			m.settle(p, s.Key)
		} else {
			unfilled = append(unfilled, s.Key)
		}
	}
	front := min(len(unfilled), p.batch/2)
	p.missing = slices.Concat(unfilled[:front], p.missing, unfilled[front:])
	m.fetchMissing(now, p)
	m.forget(old) // only now, so that a value that is arriving stays wanted
}

// settle takes a key out of its batch, and puts it back in line unless it is cached.
func (m *Machine) settle(p *prefetch, key string) (isCached bool) {
	p.keys[key] = false
	entry := m.Cached(key)
	switch {
	case entry == nil:
		p.addMissing(key)
	case entry.Exists:
	case p.absent == nil:
		p.absent = map[string]struct{}{key: {}}
	default:
		p.absent[key] = struct{}{}
	}
	return entry != nil
}

// prefetched ends a batch.
func (m *Machine) prefetched(now model.Instant, r *read, answer Answer, err error) {
	p := r.feeds
	isInVain, lacksRoom := answer.Snapshot == m.View().Version, false
	for i := range r.slots {
		if s := &r.slots[i]; m.settle(p, s.Key) {
			isInVain = false
		} else if !m.cache.HasRoomFor(s.Entry) {
			lacksRoom = true
		}
	}
	p.read, p.lacksRoom = nil, isInVain && lacksRoom
	switch {
	case errors.Is(err, model.ErrTooLarge):
		p.batch = smallRefillBatch
	case p.lacksRoom:
		p.restUntil = now.Add(m.longestRest())
	case errors.Is(err, model.ErrBusy):
		p.restUntil = now.Add(m.View().Period)
	case isInVain: // the server may have withheld them only because they were changing
		p.pause = min(max(m.backoff.timeout(), restGrowth*p.pause), m.longestRest())
		p.restUntil = now.Add(p.pause)
	default:
		p.pause = 0
	}
	m.saving.soon(now)
}
