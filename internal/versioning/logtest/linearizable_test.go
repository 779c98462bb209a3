package logtest

import (
	"testing"

	"github.com/anishathalye/porcupine"

	"cellcache/internal/versioning"
)

func TestSpecificationCatchesKnownBugs(t *testing.T) {
	create := versioning.Txn{If: conditions{"a": 0}, Put: puts{"a": "x"}}
	for name, c := range map[string]struct {
		second any
		legal  bool
	}{
		"a fresh read":             {versions{5}, true},
		"a true conflict":          {written{txn: create, conflict: &versioning.ConflictError{Key: "a", Got: 5}}, true},
		"a stale read":             {versions{}, false},
		"a lost update":            {written{txn: create, version: 6}, false},
		"a version that goes back": {written{version: 4}, false},
		"a false conflict":         {written{txn: versioning.Txn{If: conditions{"a": 5}}, conflict: &versioning.ConflictError{Key: "a", Expected: 5}}, false},
	} {
		history := []porcupine.Operation{{Call: 1, Output: written{txn: create, version: 5}, Return: 2}, {Call: 3, Output: c.second, Return: 4}}
		if got := porcupine.CheckOperations(specification, history); got != c.legal {
			t.Errorf("%s: legal is %v", name, got)
		}
	}
}
