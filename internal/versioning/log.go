package versioning

import (
	"context"
	"crypto/rand"
	"encoding/binary"
	"errors"

	"cellcache/internal/model"
)

// ErrClosed refuses a write to a log that has stopped.
var ErrClosed = errors.New("the station is stopping")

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

// RandomID draws a history, epoch or numbering id. It is never zero.
func RandomID[ID ~uint32]() ID {
	var b [4]byte
	for binary.BigEndian.Uint32(b[:]) == 0 {
		_, _ = rand.Read(b[:]) // documented never to fail
	}
	return ID(binary.BigEndian.Uint32(b[:]))
}
