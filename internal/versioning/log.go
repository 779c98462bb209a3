package versioning

import (
	"context"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"time"

	"cellcache/internal/model"
)

// ErrClosed refuses a write to a log that has stopped.
var ErrClosed = errors.New("the station is stopping")

// ErrUnavailable refuses a write, without making it, while others that the log needs are out of reach.
var ErrUnavailable = errors.New("nothing was written")

// ErrUndecided ends the wait for a write that may yet be made.
var ErrUndecided = errors.New("the write may or may not be made; read its keys to find out")

// Log orders transactions and applies them to its Store.
type Log interface {
	// Commit returns the transaction's version once it is durable, or a
	// *ConflictError. If ctx ends first, it may or may not commit.
	Commit(ctx context.Context, txn Txn) (model.Version, error)
	// CompleteAt returns an instant such that the store's head, if read after
	// this call, holds every write that any station acknowledged or served before it.
	CompleteAt(now model.Instant) model.Instant
	Store() *Store
	// Close stops the log. It leaves the store's kv.DB open.
	Close() error
}

// Replicated is a Log that depends on other machines.
type Replicated interface {
	Log
	Health() Health
}

// Health is how a replicated log is doing.
type Health struct {
	// Problem says what keeps ctnc from advancing, and what to do; it is empty if nothing does.
	Problem  string
	Partners []Partner
	// Undecided counts the transactions that wait for ctnc to pass them.
	Undecided int
}

// Partner is a peer, or an etcd cluster.
type Partner struct {
	Name string
	Up   bool
	// Silence is the time since it was last heard, or since the start.
	Silence time.Duration
	Problem string
}

// RandomID draws a history, epoch or numbering id. It is never zero.
func RandomID[ID ~uint32]() ID {
	var b [4]byte
	for binary.BigEndian.Uint32(b[:]) == 0 {
		_, _ = rand.Read(b[:]) // documented never to fail
	}
	return ID(binary.BigEndian.Uint32(b[:]))
}
