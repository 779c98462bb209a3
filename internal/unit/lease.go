package unit

import (
	"slices"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"cellcache/internal/model"
	"cellcache/internal/wire"
)

const (
	maxUnreleased = 4096
	maxReleased   = 1 << 14
	// maxReleaseDelay gathers evictions into one message.
	maxReleaseDelay = 5 * time.Second
)

// lease is the unit's side of what a validation server remembers. Its reports
// name only the items that it counts this unit as holding, so the unit must
// never have an item that is not counted.
type lease struct {
	term wire.Term
	// Bulletins sent between these times speak for this unit.
	since, until wire.Millis

	// unreleased are keys that may be counted and are not cached.
	unreleased []string
	releaseDue model.Instant
	// released has the message that gave each key up, and floor the latest of those forgotten.
	released *simplelru.LRU[string, wire.Seq]
	floor    wire.Seq
}

// nextSeq is 0 unless the station is a validation server.
func (m *Machine) nextSeq() wire.Seq {
	if !m.contacts.current.validates() {
		return 0
	}
	m.seq++
	return m.seq
}

// speaksForUnit takes in a validation server's report, and says whether it
// covers all of the cache.
func (m *Machine) speaksForUnit(now model.Instant, report *wire.Report) bool {
	l := &m.lease
	if report.Lease.Term > l.term {
		if l.term != 0 {
			m.notice(Forgotten, m.contacts.current)
		}
		*l = lease{term: report.Lease.Term, released: l.released, floor: l.floor}
		m.startCheck()
	}
	switch {
	case report.Lease.To != 0 && report.Lease.Term < l.term:
		return false
	case report.Lease.To != 0:
		if report.Sent >= l.since {
			l.since, l.until = report.Sent, report.Lease.Until
		}
		m.calling.mustAck = m.calling.mustAck || len(report.Body) > 0
	case report.Sent >= l.until:
		m.ask(now) // the lease has lapsed, so the server no longer answers for this unit
		return false
	case report.Sent <= l.since || slices.Contains(report.Excepted, l.term):
		return false
	}
	return !report.Brief && !m.checking.isUnderWay()
}

// isGranted reports whether the server is sure to count the unit as the holder
// of a key that came with this grant.
func (m *Machine) isGranted(grant wire.Grant, key string) bool {
	l := &m.lease
	if !m.contacts.current.validates() {
		return true
	}
	givenUp := l.floor
	if l.released != nil {
		seq, _ := l.released.Peek(key)
		givenUp = max(givenUp, seq)
	}
	return l.term != 0 && grant.Term == l.term && grant.Heard >= givenUp
}

// release tells the server, soon, that it need not report on key.
func (m *Machine) release(key string) {
	if m.contacts.current.validates() {
		m.lease.unreleased = append(m.lease.unreleased, key)
	}
}

// tickLease never sends an Uncached twice. One that is lost costs a needless invalidation.
func (m *Machine) tickLease(now model.Instant) (wake model.Instant) {
	l, station := &m.lease, m.contacts.current
	if len(l.unreleased) == 0 {
		return model.Never
	}
	if l.releaseDue == 0 {
		l.releaseDue = now.Add(min(station.period()/4, maxReleaseDelay))
	}
	if now < l.releaseDue && len(l.unreleased) < maxUnreleased {
		return l.releaseDue
	}
	slices.Sort(l.unreleased)
	keys := slices.DeleteFunc(slices.Compact(l.unreleased), func(key string) bool { return m.holds(key) || len(m.fetcher.wantsOf(key)) > 0 })
	for len(keys) > 0 {
		uncached := &wire.Uncached{To: station.session, Seq: m.nextSeq()}
		for room := m.envelope.Room() - wire.RequestOverhead; len(keys) > 0 && wire.KeySize(keys[0]) <= room; keys = keys[1:] {
			uncached.Keys, room = append(uncached.Keys, keys[0]), room-wire.KeySize(keys[0])
			l.noteReleased(keys[0], uncached.Seq)
		}
		m.send(station, uncached)
	}
	l.unreleased, l.releaseDue = nil, 0
	return model.Never
}

func (l *lease) noteReleased(key string, seq wire.Seq) {
	if l.released == nil {
		l.released, _ = simplelru.NewLRU[string, wire.Seq](maxReleased+1, nil)
	}
	if l.released.Add(key, seq); l.released.Len() > maxReleased {
		_, l.floor, _ = l.released.RemoveOldest()
	}
}

// HeldCount is the number of items that are cached, plus that of those lent to children.
func (m *Machine) HeldCount() int { return m.cache.Len() + len(m.lending.loans) }
