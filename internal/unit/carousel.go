package unit

import (
	"slices"
	"strings"
	"time"

	"cellcache/internal/cache"
	"cellcache/internal/model"
	"cellcache/internal/wire"
)

const (
	// maxCarouselWait is the longest that a read waits for the carousel before it asks.
	maxCarouselWait = 3 * time.Second
	maxSampleKeys   = 32
	longCycle       = 2048
)

// wheel is what the unit knows of its station's carousel.
type wheel struct {
	// cycle is the last order that was heard in full, and schedule the latest part of that edition.
	cycle    *cache.Cycle
	schedule *wire.Schedule
	at       int
	heard    model.Instant

	coming     assembly
	nextSample model.Instant
}

// assembly collects the parts of one edition, over as many cycles as loss makes it take.
type assembly struct {
	edition wire.EditionID
	order   []wire.KeyHash
	isKnown []bool
	missing int
}

func (a *assembly) add(s *wire.Schedule) (isWhole bool) {
	if s.Edition != a.edition || int(s.Total) != len(a.order) {
		*a = assembly{s.Edition, make([]wire.KeyHash, s.Total), make([]bool, s.Total), int(s.Total)}
	}
	for i, key := range s.Keys {
		if position := int(s.First) + i; !a.isKnown[position] {
			a.order[position], a.isKnown[position] = key, true
			a.missing--
		}
	}
	return a.missing == 0
}

func (m *Machine) forgetCarousel() {
	if m.wheel.cycle != nil {
		m.cache.Follow(nil, 0)
	}
	m.wheel = wheel{}
}

func (m *Machine) hearSchedule(now model.Instant, s *wire.Schedule) {
	w := &m.wheel
	switch {
	case w.schedule != nil && s.Edition == w.schedule.Edition:
		if s.Through >= w.schedule.Through {
			w.schedule = s
		}
	case s.Edition >= w.coming.edition && w.coming.add(s):
		w.cycle, w.schedule, w.at = cache.NewCycle(w.coming.order), s, max(0, int(s.First+s.Total-1)%max(1, int(s.Total)))
		w.coming = assembly{edition: s.Edition + 1}
		m.cache.Follow(w.cycle, w.at)
	}
	w.heard = now
	if s.First == 0 && s.Snapshot == m.View().Version {
		m.alignReads(now, s)
	}
	m.serveAbsences(now)
}

// alignReads pins the reads that could not keep up with the changes to the
// snapshot of the cycle that is beginning.
func (m *Machine) alignReads(now model.Instant, s *wire.Schedule) {
	// With no uplink only a whole schedule shows an absence, and only as of its cycle.
	awaitsAbsence := func(wanted slot) bool {
		_, isListed := m.wheel.cycle.Position(wire.HashKey(wanted.Key))
		return !wanted.filled && !isListed && strings.HasPrefix(wanted.Key, s.Prefix)
	}
	isDeaf := m.contacts.current.isByWallClock
	for r := range m.reads.all() {
		if r.pin != nil && r.pin.Version != m.View().Version && (r.isChasing || isDeaf && slices.ContainsFunc(r.slots, awaitsAbsence)) {
			m.unpin(r)
			m.progress(now, r, now)
		}
	}
}

// absence returns the fact that key is absent, if the schedule shows that.
func (w *wheel) absence(key string) (model.Fact, bool) {
	s := w.schedule
	if s == nil || !s.IsWhole || !strings.HasPrefix(key, s.Prefix) {
		return model.Fact{}, false
	}
	_, isListed := w.cycle.Position(wire.HashKey(key))
	return model.Fact{Entry: model.Entry{Key: key, ID: model.AbsentID(key), Version: s.Since}, Through: s.Through}, !isListed
}

func (m *Machine) serveAbsences(now model.Instant) {
	var absent wire.Data
	for _, w := range slices.Concat(m.fetcher.inFlight, m.fetcher.queued) {
		if fact, isAbsent := m.wheel.absence(w.key); isAbsent && !w.isOver() {
			absent.Items = append(absent.Items, wire.Item{Fact: fact, Cyclic: true})
		}
	}
	m.admit(now, &absent)
}

// pass notes that the carousel has got to key.
func (m *Machine) pass(now model.Instant, key string) {
	w := &m.wheel
	position, ok := w.cycle.Position(wire.HashKey(key))
	// A datagram that was overtaken would cost the policy the work of a whole lap.
	if n := w.cycle.Len(); ok && (n < longCycle || (w.at-position+n)%n >= n/8) {
		w.at, w.heard = position, now
		m.cache.Pass(position)
	}
}

// chase moves on the reads that want an older version of what the carousel has
// just brought, since it will not bring theirs again.
func (m *Machine) chase(now model.Instant, fact model.Fact) {
	if !fact.HoldsAt(m.View().Version) {
		return
	}
	for _, w := range m.fetcher.wantsOf(fact.Key) {
		for _, by := range slices.Clone(w.waiters) {
			if w.at < fact.Version && by.slot.want == w && by.read != nil {
				by.read.isChasing = true
				m.unpin(by.read)
				m.progress(now, by.read, now)
			}
		}
	}
}

// expectedBy is when the carousel should have brought key, if that is worth waiting for.
func (m *Machine) expectedBy(now model.Instant, key string) model.Instant {
	w := &m.wheel
	position, ok := w.cycle.Position(wire.HashKey(key))
	if !ok {
		return now
	}
	wait := time.Duration(float64(w.schedule.Duration.Duration()) * float64(w.cycle.Wait(w.at, position)) / float64(w.cycle.Len()))
	if wait > maxCarouselWait {
		return now
	}
	return w.heard.Add(wait + wait/4 + m.backoff.timeout())
}

// sample tells a station that orders its carousel by correlation of one read in each period.
func (m *Machine) sample(now model.Instant, keys []string) {
	w, station := &m.wheel, m.contacts.current
	if w.schedule == nil || !w.schedule.WantsSamples || now < w.nextSample || station.isByWallClock {
		return
	}
	sample := &wire.Sample{Interest: wire.Interest{To: station.session}}
	for _, key := range keys {
		if _, ok := w.cycle.Position(wire.HashKey(key)); ok && len(sample.Keys) < maxSampleKeys {
			sample.Keys = append(sample.Keys, wire.HashKey(key))
		}
	}
	if len(sample.Keys) > 1 {
		w.nextSample = now.Add(station.period())
		m.send(station, sample)
	}
}
