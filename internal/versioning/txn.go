package versioning

import (
	"fmt"
	"maps"
	"slices"

	"cellcache/internal/model"
)

// Txn is an update transaction: all of it happens, or none.
type Txn struct {
	// If gives the version that each key must have; 0 means absent.
	If     map[string]model.Version
	Put    map[string]string
	Delete []string
}

// Check says why the transaction cannot be accepted, if it cannot.
func (t Txn) Check() error {
	keys := make(map[string]struct{}, len(t.If)+len(t.Put)+len(t.Delete))
	for key, value := range t.Put {
		if err := model.CheckValue(key, value); err != nil {
			return err
		}
		keys[key] = struct{}{}
	}
	for _, key := range t.Delete {
		if _, put := t.Put[key]; put {
			return fmt.Errorf("%w: key %.80q is both put and deleted; choose one", model.ErrInvalid, key)
		}
		keys[key] = struct{}{}
	}
	for key := range t.If {
		keys[key] = struct{}{}
	}
	if len(keys) > model.MaxTxnKeys {
		return fmt.Errorf("%w: the transaction has %d keys and the limit is %d; split it", model.ErrTooLarge, len(keys), model.MaxTxnKeys)
	}
	size := 0
	for key := range keys {
		if err := model.CheckKey(key); err != nil {
			return err
		}
		size += len(key) + len(t.Put[key])
	}
	if size > model.MaxTxnBytes {
		return fmt.Errorf("%w: the transaction has %d bytes and the limit is %d (64 MiB); split it", model.ErrTooLarge, size, model.MaxTxnBytes)
	}
	return nil
}

// Size is roughly the memory that the transaction takes.
func (t Txn) Size() int {
	const perKey = 32
	size := perKey
	for key, value := range t.Put {
		size += perKey + len(key) + len(value)
	}
	for _, key := range t.Delete {
		size += perKey + len(key)
	}
	for key := range t.If {
		size += perKey + len(key)
	}
	return size
}

// written returns the keys to put or delete, in an order that every station agrees on.
func (t Txn) written() []string {
	keys := slices.AppendSeq(slices.Clone(t.Delete), maps.Keys(t.Put))
	slices.Sort(keys)
	return slices.Compact(keys)
}

// Record is a transaction with its place in the log.
type Record struct {
	Version model.Version
	Txn     Txn
	// Epoch, if not zero, begins a new epoch: a station has started.
	Epoch model.EpochID
	// Placement is zero unless items are partly replicated.
	Placement Placement
}

// ConflictError refuses a transaction whose condition does not hold.
type ConflictError struct {
	Key           string
	Expected, Got model.Version
}

func (e *ConflictError) Error() string {
	describe := func(v model.Version) string {
		if v == 0 {
			return "absent"
		}
		return "at version " + v.String()
	}
	return fmt.Sprintf("conflict: key %q is %s, not %s; nothing was written, so read it again and retry",
		e.Key, describe(e.Got), describe(e.Expected))
}
