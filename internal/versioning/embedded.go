package versioning

import (
	"context"

	"cellcache/internal/model"
)

// Embedded is the Log of a station that stands alone.
type Embedded struct {
	store *Store
	now   func() model.Instant
	group *Group
}

// OpenEmbedded begins a new epoch in store and starts taking writes. now gives
// the store's running time.
func OpenEmbedded(store *Store, now func() model.Instant) (*Embedded, error) {
	start := Record{Version: store.Head().Version + 1, Epoch: RandomID[model.EpochID]()}
	if _, err := store.Apply(now(), []Record{start}); err != nil {
		return nil, err
	}
	e := &Embedded{store: store, now: now}
	e.group = NewGroup(e.write)
	return e, nil
}

func (e *Embedded) write(txns []Txn) []Outcome {
	records := make([]Record, len(txns))
	last := e.store.Head().Version
	for i, txn := range txns {
		last++
		records[i] = Record{Version: last, Txn: txn}
	}
	conflicts, err := e.store.Apply(e.now(), records)
	outcomes := make([]Outcome, len(txns))
	for i := range outcomes {
		switch {
		case err != nil:
			outcomes[i].Err = err
		case conflicts[i] != nil:
			outcomes[i].Err = conflicts[i]
		default:
			outcomes[i].Version = records[i].Version
		}
	}
	return outcomes
}

// Commit implements Log.
func (e *Embedded) Commit(ctx context.Context, txn Txn) (model.Version, error) {
	return e.group.Submit(ctx, txn)
}

// CompleteAt implements Log. A write is in the head before it is acknowledged.
func (e *Embedded) CompleteAt(now model.Instant) model.Instant { return now }

// Store implements Log.
func (e *Embedded) Store() *Store { return e.store }

// Close implements Log.
func (e *Embedded) Close() error {
	e.group.Close()
	return nil
}
