package station

import (
	"errors"
	"slices"
	"time"

	"cellcache/internal/model"
	"cellcache/internal/versioning"
	"cellcache/internal/wire"
)

const (
	maxHeld = 1024
	// holdFor need only outlast a unit's pause between retries.
	holdFor = 5 * time.Second
)

// held lists the requests for snapshots that the station has yet to reach, oldest first.
type held []heldRequest

type heldRequest struct {
	*wire.Request
	until model.Instant
}

func (m *Machine) request(now model.Instant, peer model.Address, r *wire.Request) {
	m.stats.RequestedKeys += uint64(len(r.Keys))
	switch head := m.head; {
	case r.At < head.Oldest:
		m.stats.Aborts++
		m.sendControl(peer, &wire.Abort{Lineage: head.Lineage, Oldest: head.Oldest})
	case r.At <= head.Version:
		m.enqueue(now, r)
	case len(m.held) < maxHeld:
		m.held = append(m.held, heldRequest{r, now.Add(holdFor)})
	default:
		m.stats.Shed++
	}
}

func (m *Machine) enqueue(now model.Instant, r *wire.Request) {
	for _, key := range r.Keys {
		m.demand.request(now, key)
		if m.asks.isFull() {
			m.stats.Shed++
		} else if !m.asks.add(now, ask{key, r.At}) {
			m.stats.Coalesced++
		}
	}
}

func (m *Machine) releaseHeld(now model.Instant) {
	if len(m.held) == 0 {
		return
	}
	ctnc := m.head.Version
	m.held = slices.DeleteFunc(m.held, func(r heldRequest) bool {
		if r.At <= ctnc {
			m.enqueue(now, r.Request)
		}
		return r.At <= ctnc || r.until <= now
	})
}

func (m *Machine) canReply() bool {
	return len(m.asks.ready) > 0 && !m.downlink.transfers.isBacklogged()
}

// nextReply answers from the head of the queue until a datagram is full. It
// returns nil if all that it found were shared answers and large items.
func (m *Machine) nextReply(now model.Instant) []byte {
	if !m.canReply() {
		return nil
	}
	head := m.head
	batch := m.newBatch(head)
	for ; m.canReply(); m.asks.pop() {
		k := m.asks.ready[0]
		if m.asks.isAnswered(k) || m.downlink.transfers.isSending(k) {
			m.stats.Coalesced++
			continue
		}
		fact, err := m.db.Read(head, k.at, k.key)
		if err != nil {
			if !errors.Is(err, versioning.ErrPruned) { // the asker's retry gets an Abort
				m.out.Err = err
			}
			continue
		}
		if fact.Elsewhere && !m.completeFact(now, k, &fact) {
			continue
		}
		if item := m.itemOf(fact); batch.isTooLarge(item) {
			m.transferItem(TrafficData, head, item)
		} else if !batch.add(item) {
			break
		}
		m.asks.answered(now, fact)
		m.stats.Replied++
	}
	return batch.take()
}
