package logtest

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"

	"cellcache/internal/model"
	"cellcache/internal/versioning"
)

type (
	puts       = map[string]string
	conditions = map[string]model.Version
)

func writesReachEveryStation(r *running) {
	largest := strings.Repeat("\xff", model.MaxValueBytes)
	var last model.Version
	for i := range r.logs {
		version := r.commit(i, versioning.Txn{Put: puts{"empty": "", "large": largest, "gone": "x"}})
		if version <= last {
			r.Fatalf("version %d follows %d", version, last)
		}
		last = r.commit(i+1, versioning.Txn{Delete: []string{"gone", "never there"}})
		r.expect("empty", "", version)
		r.expect("large", largest, version)
		r.expect("gone", "", 0)
	}
}

func conflictsWriteNothing(r *running) {
	version := r.commit(0, versioning.Txn{If: conditions{"a": 0}, Put: puts{"a": "1"}})
	for i, want := range []versioning.ConflictError{
		{Key: "a", Expected: 0, Got: version},
		{Key: "a", Expected: version + 1, Got: version},
		{Key: "b", Expected: version, Got: 0},
	} {
		_, err := r.log(i).Commit(r.ctx, versioning.Txn{If: conditions{want.Key: want.Expected}, Put: puts{"b": "2"}, Delete: []string{"a"}})
		if got, ok := errors.AsType[*versioning.ConflictError](err); !ok || *got != want {
			r.Fatalf("got %v, want %v", err, &want)
		}
	}
	r.expect("a", "1", version)
	r.expect("b", "", 0)
}

func badTransactionsAreRefused(r *running) {
	for want, txn := range map[error]versioning.Txn{
		model.ErrInvalid:  {Put: puts{"a": "1", "": "2"}},
		model.ErrTooLarge: {Put: puts{"a": "1", "b": strings.Repeat("x", model.MaxValueBytes+1)}},
	} {
		if _, err := r.log(0).Commit(r.ctx, txn); !errors.Is(err, want) {
			r.Fatalf("got %v, want %v", err, want)
		}
	}
	r.expect("a", "", 0)
}

// stationsAgree is what lets a unit keep its cache across a handoff.
func stationsAgree(r *running) {
	key := func(n int) string { return fmt.Sprint("key", n%7) }
	var writers sync.WaitGroup
	for client := range 6 {
		writers.Go(func() {
			for n := range 10 {
				txn := versioning.Txn{Put: puts{key(client + n): fmt.Sprint(client, n)}, Delete: []string{key(client + n + 1)}}
				if _, err := r.log(client).Commit(r.ctx, txn); err != nil {
					r.Error(err)
				}
			}
		})
	}
	writers.Wait()
	var first versioning.Head
	var firstItems []model.Entry
	for i, log := range r.logs {
		_, err := r.freshHead(log)
		r.must(err)
		var head versioning.Head
		var items []model.Entry
		r.must(log.Store().Items("", func(h versioning.Head) error { head = h; return nil }, func(e model.Entry) error {
			items = append(items, e)
			return nil
		}))
		if i == 0 {
			first, firstItems = head, items
		}
		if len(items) == 0 || !slices.Equal(items, firstItems) || head.Lineage.History != first.Lineage.History {
			r.Fatalf("station %d has %v of history %v; station 0 has %v of %v", i, items, head.Lineage.History, firstItems, first.Lineage.History)
		}
		if head.Position.Numbering == first.Position.Numbering && head.Position != first.Position {
			r.Fatalf("station %d is at %+v and station 0 at %+v", i, head.Position, first.Position)
		}
	}
}

func restartKeepsAcknowledgedWrites(r *running) {
	version := r.commit(0, versioning.Txn{Put: puts{"a": "1"}})
	old := r.log(1)
	before, err := r.freshHead(old)
	r.must(err)
	r.close()
	if _, err := old.Commit(r.ctx, versioning.Txn{Put: puts{"a": "2"}}); !errors.Is(err, versioning.ErrClosed) {
		r.Fatalf("a closed log gave %v, want ErrClosed", err)
	}
	r.open()
	r.expect("a", "1", version)
	if lineage, known := r.log(1).Store().Head().LineageAt(before.Version); !known || lineage != before.Lineage {
		r.Fatalf("snapshot %d had lineage %v and now has %v", before.Version, before.Lineage, lineage)
	}
	if next := r.commit(1, versioning.Txn{If: conditions{"a": version}, Delete: []string{"a"}}); next <= before.Version {
		r.Fatalf("version %d was given out after ctnc had reached %d", next, before.Version)
	}
}
