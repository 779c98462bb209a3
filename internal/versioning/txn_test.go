package versioning

import (
	"errors"
	"fmt"
	"maps"
	"strings"
	"testing"

	"cellcache/internal/model"
)

func TestTxnLimits(t *testing.T) {
	value := strings.Repeat("x", model.MaxValueBytes)
	many, large := puts{}, puts{}
	for i := range model.MaxTxnKeys {
		many[fmt.Sprint(i)] = ""
	}
	for i := range model.MaxTxnBytes / model.MaxValueBytes {
		large[fmt.Sprintf("%02d", i)] = value[2:]
	}
	tooLarge := maps.Clone(large)
	tooLarge["x"] = ""
	for name, c := range map[string]struct {
		txn  Txn
		want error
	}{
		"empty":                    {Txn{}, nil},
		"largest item":             {Txn{Put: puts{value[:model.MaxKeyBytes]: value}}, nil},
		"most keys, one twice":     {Txn{Put: many, If: map[string]model.Version{"0": 1}}, nil},
		"most bytes":               {Txn{Put: large}, nil},
		"a key too many":           {Txn{Put: many, If: map[string]model.Version{"x": 1}}, model.ErrTooLarge},
		"a byte too many":          {Txn{Put: tooLarge}, model.ErrTooLarge},
		"long value":               {Txn{Put: puts{value: value + "x"}}, model.ErrTooLarge},
		"long key":                 {Txn{Delete: []string{value[:model.MaxKeyBytes+1]}}, model.ErrInvalid},
		"empty key":                {Txn{Put: puts{"": "x"}}, model.ErrInvalid},
		"key that is not text":     {Txn{If: map[string]model.Version{"\xff": 0}}, model.ErrInvalid},
		"key both put and deleted": {Txn{Put: puts{"a": ""}, Delete: []string{"a"}}, model.ErrInvalid},
	} {
		if err := c.txn.Check(); !errors.Is(err, c.want) || len(fmt.Sprint(err)) > 200 {
			t.Errorf("%s: got %.300v, want a short %v", name, err, c.want)
		}
	}
}
