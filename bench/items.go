package main

import (
	"crypto/rand"
	"fmt"
	"slices"
)

const (
	keyBytes   = len("item/000000")
	valueBytes = 256
)

// items are keys and the values that they should hold.
type items struct{ keys, values []string }

func newItems(count int) items {
	all := items{make([]string, count), make([]string, count)}
	for i := range count {
		all.keys[i], all.values[i] = fmt.Sprintf("item/%06d", i), randomValue()
	}
	return all
}

func randomValue() string {
	var value [valueBytes]byte
	_, _ = rand.Read(value[:]) // documented never to fail
	return string(value[:])
}

func (s items) count() int { return len(s.keys) }

// slice shares its values with s.
func (s items) slice(from, to int) items { return items{s.keys[from:to], s.values[from:to]} }

// share is one of so many equal parts.
func (s items) share(part, parts int) items {
	size := s.count() / parts
	return s.slice(part*size, (part+1)*size)
}

func (s items) batches(size int) (batches []items) {
	for from := 0; from < s.count(); from += size {
		batches = append(batches, s.slice(from, min(from+size, s.count())))
	}
	return batches
}

func (s items) clone() items { return items{s.keys, slices.Clone(s.values)} }

func (s items) check(i int, got string) error {
	if got != s.values[i] {
		return fmt.Errorf("%s was read as %.8x, but holds %.8x", s.keys[i], got, s.values[i])
	}
	return nil
}
