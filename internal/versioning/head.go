package versioning

import (
	"cmp"
	"slices"

	"cellcache/internal/model"
)

// maxEpochs bounds the list of epochs. A unit that slept through more station
// starts than this drops its cache.
const maxEpochs = 1024

// Head describes a store at one moment. Its Version is the station's ctnc: the
// store has every version up to it, and none will ever be added at or below it.
type Head struct {
	model.Snapshot
	// Oldest is the oldest snapshot that can still be read.
	Oldest model.Version
	// At is when the last commit was applied, in running time: the time for
	// which stations have run on this store, which needs no wall clock.
	At    model.Instant
	Items uint64

	nextID model.ItemID
	epochs []epoch
}

type epoch struct {
	id    model.EpochID
	first model.Version
}

// LineageAt returns the lineage of snapshot t, if the store knows it.
func (h Head) LineageAt(t model.Version) (model.Lineage, bool) {
	i, starts := slices.BinarySearchFunc(h.epochs, t, func(e epoch, t model.Version) int { return cmp.Compare(e.first, t) })
	if !starts {
		i--
	}
	if i < 0 || t > h.Version {
		return model.Lineage{}, false
	}
	return model.Lineage{History: h.Lineage.History, Epoch: h.epochs[i].id}, true
}

func (h *Head) beginEpoch(id model.EpochID, first model.Version) {
	kept := h.epochs[max(0, len(h.epochs)-maxEpochs+1):]
	h.epochs = append(slices.Clone(kept), epoch{id, first})
	h.Lineage.Epoch = id
}
