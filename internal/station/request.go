package station

import (
	"errors"
	"slices"
	"time"

	"cellcache/internal/downlink"
	"cellcache/internal/model"
	"cellcache/internal/versioning"
	"cellcache/internal/wire"
)

const (
	maxHeld = 1024
	// holdFor need only outlast a unit's pause between retries.
	holdFor = 5 * time.Second
	// Under auto, where no queue forms, a key that nobody else has asked for this
	// lately goes to its asker alone: the other units would wake for nothing.
	sharedWithin = 50 * time.Millisecond
)

// held lists the requests for snapshots that the station has yet to reach, oldest first.
type held []heldRequest

type heldRequest struct {
	*wire.Request
	peer, to model.Address
	until    model.Instant
}

func (m *Machine) request(now model.Instant, peer, replyTo model.Address, r *wire.Request) {
	m.stats.RequestedKeys += uint64(len(r.Keys))
	switch head := m.head; {
	case r.At < head.Oldest:
		m.stats.Aborts++
		m.sendControl(peer, &wire.Abort{Lineage: head.Lineage, Oldest: head.Oldest})
	case r.At <= head.Version:
		m.enqueue(now, r, peer, replyTo)
	case len(m.held) < maxHeld:
		m.held = append(m.held, heldRequest{r, peer, replyTo, now.Add(holdFor)})
	default:
		m.stats.Shed++
	}
}

func (m *Machine) enqueue(now model.Instant, r *wire.Request, peer, replyTo model.Address) {
	for _, key := range r.Keys {
		to := replyTo
		if isShared := m.demand.request(now, key, peer.AddrPort, replyTo.IsCell()); !isShared && m.config.isAuto() && m.config.Rate == 0 {
			to = peer
		}
		if m.asks.isFull() {
			m.stats.Shed++
		} else if m.downlink.transfers.IsSending(key, r.At, to) || !m.asks.add(now, ask{key, r.At, to}) {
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
			m.enqueue(now, r.Request, r.peer, r.to)
		}
		return r.At <= ctnc || r.until <= now
	})
}

func (m *Machine) canReply() bool {
	return len(m.asks.ready) > 0 && !m.downlink.transfers.AreBacklogged()
}

// nextReply answers from the head of the queue until a datagram is full. Its
// parcel is empty if all that it found were shared answers and large items.
func (m *Machine) nextReply(now model.Instant) downlink.Parcel {
	if !m.canReply() {
		return downlink.Parcel{}
	}
	head, batch, to := m.head, m.newBatch(), m.asks.ready[0].to
	for ; m.canReply() && m.asks.ready[0].to == to; m.asks.pop() {
		k := m.asks.ready[0]
		if m.asks.isAnswered(k) || m.downlink.transfers.IsSending(k.key, k.at, to) {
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
		if item := m.itemOf(fact); batch.IsTooLarge(item) {
			m.transferItem(downlink.Data, to, item)
		} else if !batch.Add(item) {
			break
		}
		m.asks.answered(now, fact, to)
		m.stats.Replied++
	}
	return downlink.Parcel{Traffic: downlink.Data, To: to, Encoded: batch.Take()}
}
