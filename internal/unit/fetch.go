package unit

import (
	"cmp"
	"slices"
	"time"

	"cellcache/internal/model"
	"cellcache/internal/wire"
)

const (
	// maxInFlight keeps the replies to a large read from overrunning a socket buffer.
	maxInFlight = 256
	// suspectAfter so many tries, a unit checks whether it is still in that cell.
	suspectAfter = 4
)

// want is a key that one or more reads need at one snapshot.
type want struct {
	key             string
	at              model.Version
	waiters         []waiter // some may have left since
	waiting         int
	tries           int
	firstSent, sent model.Instant
	due             model.Instant

	backlog       time.Duration // the longest since it was sent
	hasAskedChild bool
}

type waiter struct {
	read *read // nil if the key is for a child
	slot *slot
}

func (w *want) isOver() bool { return w.waiting == 0 }

// fetcher requests what reads are missing, until it comes.
type fetcher struct {
	// byHash is by hash, since fragments name their key only so.
	byHash   map[wire.KeyHash][]*want
	count    int
	inFlight []*want
	queued   []*want
	// backlog is how long the station's queue is, for as long as it keeps saying so.
	backlog   time.Duration
	busyUntil model.Instant
}

func newFetcher() fetcher { return fetcher{byHash: map[wire.KeyHash][]*want{}} }

func (f *fetcher) add(by waiter, at model.Version, due model.Instant) {
	key := by.slot.Key
	hash := wire.HashKey(key)
	i := slices.IndexFunc(f.byHash[hash], func(w *want) bool { return w.key == key && w.at == at })
	if i < 0 {
		i = len(f.byHash[hash])
		w := &want{key: key, at: at, due: due}
		f.byHash[hash] = append(f.byHash[hash], w)
		if f.count++; len(f.queued) > 2*f.count {
			f.queued = slices.DeleteFunc(f.queued, (*want).isOver)
		}
		f.queued = append(f.queued, w)
	}
	w := f.byHash[hash][i]
	if len(w.waiters) > 2*w.waiting {
		w.waiters = slices.DeleteFunc(w.waiters, func(by waiter) bool { return by.slot.want != w })
	}
	by.slot.want, w.waiters, w.waiting = w, append(w.waiters, by), w.waiting+1
}

// abandon stops waiting on behalf of s.
func (f *fetcher) abandon(s *slot) {
	w := s.want
	if w == nil {
		return
	}
	s.want = nil
	if w.waiting--; w.isOver() {
		hash := wire.HashKey(w.key)
		if f.byHash[hash] = slices.DeleteFunc(f.byHash[hash], func(other *want) bool { return other == w }); len(f.byHash[hash]) == 0 {
			delete(f.byHash, hash)
		}
		f.count--
	}
}

// wantsOf returns the wants of key, at whatever snapshot.
func (f *fetcher) wantsOf(key string) (wants []*want) {
	for _, w := range f.byHash[wire.HashKey(key)] {
		if w.key == key {
			wants = append(wants, w)
		}
	}
	return wants
}

// isBusy means that a slow reply says nothing of the link.
func (f *fetcher) isBusy(now model.Instant) bool { return now < f.busyUntil }

// startOver forgets past failures, which say nothing about a new or returned station.
func (f *fetcher) startOver(due model.Instant) {
	f.backlog, f.busyUntil = 0, model.LongAgo
	for _, w := range f.inFlight {
		w.tries, w.due = 0, due
	}
}

func (m *Machine) hearBusy(now model.Instant, isCurrent bool, backlog time.Duration) {
	switch f := &m.fetcher; {
	case isCurrent:
		if f.backlog, f.busyUntil = backlog, now.Add(wire.BusyEvery*5/2); min(m.backoff.roundTrip, maxPause) <= backlog*3/2 {
			m.backoff.roundTrip = 0 // it may have been the queue's, which is now allowed for apart
		}
	case f.backlog > 0 && !f.isBusy(now):
		// Another station is heard where ours was until just now, so the unit may have moved.
		f.backlog, m.contacts.current.suspect = 0, true
	}
}

// timeReply learns the round trip. After a retry there is no telling which request
// was answered, but with no estimate at all every request may be retried too soon.
func (m *Machine) timeReply(now model.Instant, w *want) {
	f := &m.fetcher
	if (w.tries == 1 && !f.isBusy(now)) || (w.tries > 1 && m.backoff.roundTrip == 0 && !f.isBusy(w.firstSent)) {
		m.backoff.observe(now.Sub(w.firstSent))
	}
}

func (m *Machine) tickFetcher(now model.Instant) (wake model.Instant) {
	f, station := &m.fetcher, m.contacts.current
	f.inFlight = slices.DeleteFunc(f.inFlight, (*want).isOver)
	for len(f.inFlight) < maxInFlight && len(f.queued) > 0 {
		if !f.queued[0].isOver() {
			f.inFlight = append(f.inFlight, f.queued[0])
		}
		f.queued[0], f.queued = nil, f.queued[1:]
	}
	wake = model.Never
	if station == nil || len(f.inFlight) == 0 {
		return wake
	}
	var due []*want
	jitter := m.backoff.jitter()
	for _, w := range f.inFlight {
		if w.due <= now && w.tries > 0 && f.isBusy(now) {
			w.backlog = max(w.backlog, f.backlog)
			w.due = min(f.busyUntil, w.sent.Add(w.backlog*3/2+m.backoff.timeout()))
		}
		if w.due <= now {
			w.due = now.Add(m.backoff.pause(w.tries, jitter))
			if !m.asksChild(now, w) && !m.gatherer.isGathering(wire.HashKey(w.key)) {
				due = append(due, w)
			}
		}
		wake = min(wake, w.due)
	}
	m.request(now, station, due)
	return wake
}

func (m *Machine) request(now model.Instant, station *contact, wants []*want) {
	slices.SortStableFunc(wants, func(a, b *want) int { return cmp.Compare(a.at, b.at) })
	for len(wants) > 0 {
		request := &wire.Request{To: station.session, At: wants[0].at, Seq: m.nextSeq()}
		room := m.envelope.Room() - wire.RequestOverhead
		for len(wants) > 0 && wants[0].at == request.At && wire.KeySize(wants[0].key) <= room {
			w := wants[0]
			if w.tries++; w.tries > 1 {
				m.stats.Retries++
			} else {
				w.firstSent = now
			}
			w.sent, w.backlog, station.suspect = now, 0, station.suspect || w.tries%suspectAfter == 0
			request.Keys, room, wants = append(request.Keys, w.key), room-wire.KeySize(w.key), wants[1:]
		}
		m.stats.RequestedKeys += uint64(len(request.Keys))
		m.send(station, request)
	}
}
