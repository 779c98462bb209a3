package unit

import "cellcache/internal/model"

const maxTrail = 1 << 14

// trail remembers what reports have made stale while values were on their way.
// Without it, a value that takes longer to come than the next report could
// answer a read, but never be cached.
type trail struct {
	// It knows of every change after since, up to until.
	since, until model.Version
	// staleBy is the ctnc of the last report that named an id.
	staleBy map[model.ItemID]model.Version
}

// noteTrail follows a report that says exactly or amply what changed after from.
func (m *Machine) noteTrail(from, ctnc model.Version, stale []model.ItemID) {
	t := &m.trail
	if (m.fetcher.count == 0 && len(m.gatherer) == 0) || len(stale) > maxTrail {
		*t = trail{}
		return
	}
	if from != t.until || t.staleBy == nil || len(t.staleBy)+len(stale) > maxTrail {
		*t = trail{since: from, staleBy: map[model.ItemID]model.Version{}}
	}
	t.until = ctnc
	for _, id := range stale {
		t.staleBy[id] = ctnc
	}
}

// through returns the last snapshot that fact is known to hold in. A report may
// not cover a partly replicated item.
func (t *trail) through(fact model.Fact) model.Version {
	if fact.Holders != "" || fact.Through < t.since || fact.Through < t.staleBy[fact.ID] {
		return fact.Through
	}
	return max(fact.Through, t.until)
}
