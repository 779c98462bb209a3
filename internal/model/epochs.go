package model

import (
	"cmp"
	"slices"
)

// MaxEpochs bounds a list of epochs. A unit that slept through more station
// starts than this drops its cache.
const MaxEpochs = 1024

// Epoch is the versions from one station start to the next.
type Epoch struct {
	ID    EpochID
	First Version
	// Last is its final commit, or 0 in the newest epoch. A version between
	// that and the next epoch is of writes that a rollback has lost.
	Last Version
}

// Epochs are those that led to some snapshot, oldest first.
type Epochs []Epoch

// LineageAt returns the lineage of version t on the way to head, if it is known.
func (epochs Epochs) LineageAt(head Snapshot, t Version) (Lineage, bool) {
	i, starts := slices.BinarySearchFunc(epochs, t, func(e Epoch, t Version) int { return cmp.Compare(e.First, t) })
	if !starts {
		i--
	}
	if i < 0 || t > cmp.Or(epochs[i].Last, head.Version) {
		return Lineage{}, false
	}
	return Lineage{History: head.Lineage.History, Epoch: epochs[i].ID}, true
}

// Lead reports whether the snapshot of that lineage and version lies on the way to head.
func (epochs Epochs) Lead(head Snapshot, lineage Lineage, t Version) bool {
	own, known := epochs.LineageAt(head, t)
	return known && own == lineage
}

// Then returns a new list, in which the newest epoch ends at last and next follows it.
func (epochs Epochs) Then(last Version, next Epoch) Epochs {
	kept := slices.Clone(epochs[max(0, len(epochs)-MaxEpochs+1):])
	if len(kept) > 0 {
		kept[len(kept)-1].Last = last
	}
	return append(kept, next)
}
