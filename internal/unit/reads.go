package unit

import (
	"container/list"
	"fmt"
	"iter"

	"cellcache/internal/cache"
	"cellcache/internal/model"
)

// Bounds on the reads that wait.
const (
	MaxQueuedReads = 10_000
	maxQueuedKeys  = 250_000
	maxQueuedBytes = 256 << 20
)

var errQueueFull = fmt.Errorf("%w: too many reads are waiting; try again shortly", model.ErrBusy)

// ReadID names a submitted read.
type ReadID uint64

// Done is the end of a submitted read.
type Done struct {
	ID     ReadID
	Answer Answer
	Err    error
}

// read waits for a snapshot that is fresh enough, pins it, and fetches what the
// cache lacks as of that version. The cache may move on meanwhile: chasing it
// could take for ever where keys change faster than they arrive.
type read struct {
	id        ReadID
	started   model.Instant
	freshness Freshness
	slots     []slot
	pin       *cache.View   // nil while it waits for a snapshot
	floor     model.Version // the station no longer keeps snapshots below this
	// isChasing means that the carousel has left its pin behind before.
	isChasing bool
	missing   int
	bytes     int
	place     *list.Element
	// list is set for a read of a prefix, and feeds for one that a prefetch made.
	list  *prefixRead
	feeds *prefetch
}

type slot struct {
	model.Fact // only its Key is set until it is filled
	filled     bool
	hit        bool
	want       *want
}

func slotsFor(keys []string) []slot {
	slots := make([]slot, len(keys))
	for i, key := range keys {
		slots[i].Key = key
	}
	return slots
}

type reads struct {
	lastID             ReadID
	byID               map[ReadID]*read
	order              *list.List
	keys, bytes, lists int
}

func newReads() reads { return reads{byID: map[ReadID]*read{}, order: list.New()} }

// all yields the reads oldest first; the one yielded may be removed.
func (q *reads) all() iter.Seq[*read] {
	return func(yield func(*read) bool) {
		for e := q.order.Front(); e != nil; {
			r := e.Value.(*read)
			if e = e.Next(); !yield(r) {
				return
			}
		}
	}
}

// Submit queues a read. It ends with a Done from some later Tick, or with Cancel.
func (m *Machine) Submit(now model.Instant, keys []string, freshness Freshness) (ReadID, error) {
	if err := model.CheckRead(keys); err != nil {
		return 0, err
	}
	q := &m.reads
	if len(q.byID) >= MaxQueuedReads || q.keys+len(keys) > maxQueuedKeys {
		return 0, errQueueFull
	}
	r := m.queue(now, keys, freshness)
	m.cache.Observe(keys...)
	m.sample(now, keys)
	m.noteAwaited(freshness.MinVersion)
	m.progress(now, r, now)
	return r.id, nil
}

func (m *Machine) queue(now model.Instant, keys []string, freshness Freshness) *read {
	q := &m.reads
	q.lastID++
	r := &read{id: q.lastID, started: now, freshness: freshness, slots: slotsFor(keys)}
	r.place, q.byID[r.id], q.keys = q.order.PushBack(r), r, q.keys+len(keys)
	return r
}

// Cancel gives up a read and says what it was waiting for. It reports false if
// the read has already ended.
func (m *Machine) Cancel(now model.Instant, id ReadID) (awaited string, ok bool) {
	r := m.reads.byID[id]
	if r == nil {
		return "", false
	}
	awaited = m.awaited(now, r)
	m.forget(r)
	return awaited, true
}

func (m *Machine) forget(r *read) {
	m.unpin(r)
	m.reads.order.Remove(r.place)
	delete(m.reads.byID, r.id)
	m.reads.keys -= len(r.slots)
	m.reads.bytes -= r.bytes
	if r.list != nil {
		m.reads.lists--
	}
}

func (m *Machine) finish(now model.Instant, r *read, answer Answer, err error) {
	if err == nil && r.feeds == nil {
		m.noteUnfollowed(r)
	}
	if m.forget(r); r.feeds != nil {
		m.prefetched(now, r, answer, err)
		return
	}
	m.out.Done = append(m.out.Done, Done{ID: r.id, Answer: answer, Err: err})
}
