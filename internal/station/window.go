package station

import (
	"errors"
	"slices"
	"sort"

	"cellcache/internal/ir"
	"cellcache/internal/model"
	"cellcache/internal/versioning"
)

// window is the recent log, kept in memory so that a report costs what its
// changes cost and nothing for the size of the database.
type window struct {
	from model.Version
	end  model.Snapshot
	// complete is an instant before which end lacks no acknowledged write.
	complete model.Instant
	periods  []ir.Period // only those in which something changed
	closed   []model.Instant
	updates  int
}

func (w *window) add(commits []versioning.Commit, closed model.Instant, station model.StationNumber) {
	var period ir.Period
	for _, commit := range commits {
		period.To = commit.Version
		for _, id := range commit.IDs {
			if commit.Holders[id].AreCoveredBy(station) {
				period.Updates, period.Versions = append(period.Updates, id), append(period.Versions, commit.Version)
			}
		}
	}
	if len(period.Updates) > 0 {
		w.periods, w.closed = append(w.periods, period), append(w.closed, closed)
		w.updates += len(period.Updates)
	}
}

// trim forgets the periods closed at or before cutoff, and any that would make
// the report too large.
func (w *window) trim(cutoff model.Instant) {
	n := 0
	for ; n < len(w.periods) && (w.closed[n] <= cutoff || w.updates > ir.MaxUpdates); n++ {
		w.from = w.periods[n].To
		w.updates -= len(w.periods[n].Updates)
	}
	clear(w.periods[:n])
	w.periods, w.closed = w.periods[n:], w.closed[n:]
}

// latest returns as many of the newest periods as hold limit updates or fewer.
// Those closed by cutoff count as older.
func (w *window) latest(limit int, cutoff model.Instant) ir.Window {
	first, updates := len(w.periods), 0
	if w.updates <= limit {
		first, updates = 0, w.updates
	}
	for ; first > 0 && updates+len(w.periods[first-1].Updates) <= limit; first-- {
		updates += len(w.periods[first-1].Updates)
	}
	part := w.startingAt(first)
	part.Older, _ = slices.BinarySearch(w.closed[first:], cutoff.Add(1))
	part.Position = w.end.Position
	part.Position.Next -= model.Serial(updates)
	return part
}

// startingAt returns the periods from the one with that index on.
func (w *window) startingAt(first int) ir.Window {
	if first == 0 {
		return ir.Window{From: w.from, Periods: w.periods}
	}
	return ir.Window{From: w.periods[first-1].To, Periods: w.periods[first:]}
}

// firstAfter returns the index of the first period that ends after t.
func (w *window) firstAfter(t model.Version) int {
	return sort.Search(len(w.periods), func(i int) bool { return w.periods[i].To > t })
}

func (w *window) hasMoreUpdates(first, limit int) bool {
	return slices.ContainsFunc(w.periods[first:], func(p ir.Period) bool {
		limit -= len(p.Updates)
		return limit < 0
	})
}

// cutAt returns what came after the first of these ascending versions, in a period for each.
func (w *window) cutAt(cuts []model.Version) ir.Window {
	part := ir.Window{From: cuts[0]}
	for _, end := range slices.Concat(cuts[1:], []model.Version{w.end.Version}) {
		part.Periods = append(part.Periods, ir.Period{To: end})
	}
	into := part.Periods
	for _, period := range w.periods[w.firstAfter(part.From):] {
		for i, version := range period.Versions {
			for version > into[0].To {
				into = into[1:]
			}
			if version > part.From {
				into[0].Updates, into[0].Versions = append(into[0].Updates, period.Updates[i]), append(into[0].Versions, version)
			}
		}
	}
	return part
}

// loadWindow reads what the store still has, so that units keep their caches
// across a restart of the station.
func (m *Machine) loadWindow() error {
	head := m.head
	commits, err := m.db.Commits(head, head.Oldest)
	m.window = window{from: head.Oldest, end: head.Snapshot, complete: model.LongAgo}
	if err != nil {
		m.window.from = head.Version
		if errors.Is(err, versioning.ErrPruned) {
			return nil
		}
		return err
	}
	for len(commits) > 0 {
		closed := commits[0].At.Add(m.config.Period)
		n := 1
		for n < len(commits) && commits[n].At < closed {
			n++
		}
		m.window.add(commits[:n], commits[n-1].At, m.reportsAs())
		commits = commits[n:]
	}
	return nil
}

// advanceWindow closes a period at head, and returns its commits.
func (m *Machine) advanceWindow(now model.Instant, head versioning.Head) ([]versioning.Commit, error) {
	commits, err := m.db.Commits(head, m.window.end.Version)
	switch {
	case errors.Is(err, versioning.ErrPruned):
		m.window = window{from: head.Version}
	case err != nil:
		return nil, err
	}
	m.window.end, m.window.complete = head.Snapshot, m.complete
	m.window.add(commits, now, m.reportsAs())
	m.window.trim(now.Add(-m.config.reach()))
	return commits, nil
}
