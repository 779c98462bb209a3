package station

import (
	"slices"

	"cellcache/internal/model"
	"cellcache/internal/wire"
)

// Fragmented messages are kept for a while, to repeat what units lost. A unit
// that asks too late starts over.
const (
	maxKeptTransfers = 1024
	maxKeptBytes     = 32 << 20
	// Beyond these, large items wait as asks, which take no room.
	maxActiveTransfers = 16
	maxActiveBytes     = 4 << 20
)

type transfer struct {
	traffic   Traffic
	fragments []wire.Fragment
	bytes     int
	carries   model.Fact // which item it is, without the value

	firstPass int    // the fragments below this have been sent once
	repeat    []bool // those asked for again
	repeats   int
	cursor    int
}

func (t *transfer) id() wire.TransferID { return t.fragments[0].Transfer }
func (t *transfer) isInFirstPass() bool { return t != nil && t.firstPass < len(t.fragments) }
func (t *transfer) isActive() bool      { return t.isInFirstPass() || t.repeats > 0 }

// next returns a fragment of an active transfer.
func (t *transfer) next() parcel {
	if t.isInFirstPass() {
		t.firstPass++
		return parcel{traffic: t.traffic, encoded: wire.Encode(&t.fragments[t.firstPass-1])}
	}
	for !t.repeat[t.cursor] {
		t.cursor = (t.cursor + 1) % len(t.repeat)
	}
	t.repeat[t.cursor] = false
	t.repeats--
	return parcel{traffic: TrafficRepair, encoded: wire.Encode(&t.fragments[t.cursor])}
}

type transfers struct {
	lastID    wire.TransferID
	kept      []*transfer // oldest first
	keptBytes int
	active    []*transfer
}

func (ts *transfers) start(traffic Traffic, of wire.Kind, encoded []byte, subject wire.Subject, room int) *transfer {
	ts.lastID++
	t := &transfer{traffic: traffic, fragments: wire.Split(of, encoded, ts.lastID, subject, room), bytes: len(encoded)}
	t.repeat = make([]bool, len(t.fragments))
	ts.kept, ts.keptBytes, ts.active = append(ts.kept, t), ts.keptBytes+t.bytes, append(ts.active, t)
	for len(ts.kept) > maxKeptTransfers || ts.keptBytes > maxKeptBytes {
		oldest := ts.kept[0]
		oldest.firstPass, oldest.repeats = len(oldest.fragments), 0
		ts.kept, ts.keptBytes = slices.Delete(ts.kept, 0, 1), ts.keptBytes-oldest.bytes
		ts.retire(oldest)
	}
	return t
}

// resend marks fragments to repeat. Many units that lost the same one mark it once.
func (ts *transfers) resend(r *wire.Resend) {
	i := slices.IndexFunc(ts.kept, func(t *transfer) bool { return t.id() == r.Transfer })
	if i < 0 {
		return
	}
	t := ts.kept[i]
	wasActive := t.isActive()
	for index := range t.firstPass {
		if r.Wants(index) && !t.repeat[index] {
			t.repeat[index] = true
			t.repeats++
		}
	}
	if !wasActive && t.isActive() {
		ts.active = append(ts.active, t)
	}
}

// next returns a fragment of t, which must be active.
func (ts *transfers) next(t *transfer) parcel {
	p := t.next()
	if !t.isActive() {
		ts.retire(t)
	}
	return p
}

func (ts *transfers) retire(t *transfer) {
	ts.active = slices.DeleteFunc(ts.active, func(other *transfer) bool { return other == t })
}

// isSending reports whether some of an answer to k is still to go out. The
// asker will hear that, and ask for the fragments that it missed.
func (ts *transfers) isSending(k ask) bool {
	return slices.ContainsFunc(ts.active, func(t *transfer) bool { return t.carries.Key == k.key && t.carries.HoldsAt(k.at) })
}

func (ts *transfers) isBacklogged() bool {
	bytes := 0
	for _, t := range ts.active {
		bytes += t.bytes
	}
	return len(ts.active) >= maxActiveTransfers || bytes >= maxActiveBytes
}
