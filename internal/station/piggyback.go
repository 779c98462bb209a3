package station

import (
	"slices"

	"cellcache/internal/downlink"
	"cellcache/internal/ir"
	"cellcache/internal/model"
	"cellcache/internal/versioning"
	"cellcache/internal/wire"
)

// DefaultPiggyback returns the most items that a report of the scheme brings,
// unless told otherwise. Auto needs only a loose bound, as it is choosier.
func DefaultPiggyback(scheme ir.Scheme) int {
	if ir.IsAuto(scheme.Code()) {
		return 1024
	}
	return 64
}

// maxPiggybackBytes bounds what one report sends unasked.
const maxPiggybackBytes = 256 << 10

// choosePiggyback returns the new values of the changed items that are in demand.
func (m *Machine) choosePiggyback(now model.Instant, commits []versioning.Commit) (items []wire.Item) {
	if m.config.Piggyback == 0 {
		return nil
	}
	var changed []string
	for _, commit := range commits {
		changed = append(changed, commit.Keys...)
	}
	head, ranked := m.head, m.demand.rank(now, changed)
	budget := maxPiggybackBytes
	if m.config.Rate > 0 {
		spare := m.config.Period - max(0, m.downlink.piggybackFree.Sub(now))
		budget = int(min(maxPiggybackBytes, float64(m.config.Rate)*spare.Seconds()/2))
	}
	for _, key := range ranked[:min(len(ranked), m.config.Piggyback)] {
		fact, err := m.db.Read(head, head.Version, key)
		if err != nil {
			m.out.Err = err
			continue
		}
		item := m.itemOf(fact)
		if fact.Elsewhere || item.Uncached || item.Size(head.Version) > budget {
			continue
		}
		budget -= item.Size(head.Version)
		if m.config.isAuto() { // its reports may come much more often than once a period
			m.downlink.piggybackFree = max(m.downlink.piggybackFree, now).Add(2 * m.downlink.pacer.TimeFor(item.Size(head.Version)))
		}
		item.Poll, item.Rarity = m.demand.spend(now, key)
		m.stats.Piggybacked++
		m.asks.answered(now, fact, model.Address{})
		items = append(items, item)
	}
	return items
}

// queueReport replaces what is left of the last report and its piggyback, which may be out of date.
// The values of a large report must follow its fragments: most units can use them only then.
func (m *Machine) queueReport(now model.Instant, report wire.Report, encoded []byte, items []wire.Item, isLarge bool) {
	d := &m.downlink
	d.report, d.piggyback = downlink.Parcel{Traffic: downlink.Report, Encoded: encoded}, nil
	d.reportYields = d.reportWent && d.pacer.Free > now
	if both := m.together(report, items); both != nil && !isLarge {
		d.report.Encoded, d.report.PiggybackBytes = both, len(both)-len(encoded)
		return
	}
	batch := m.newBatch()
	for _, item := range items {
		if batch.IsTooLarge(item) {
			m.transferItem(downlink.Piggyback, model.Address{}, item)
		} else if !batch.Add(item) {
			d.piggyback = append(d.piggyback, batch.Take())
			batch.Add(item)
		}
	}
	if encoded := batch.Take(); encoded != nil {
		d.piggyback = append(d.piggyback, encoded)
	}
}

// together encodes a report of auto with its piggyback, if one datagram takes both. That
// spares a header, and leaves no moment at which a read could miss. Callers
// get copies of reports, and have no use for the values.
func (m *Machine) together(report wire.Report, items []wire.Item) []byte {
	isPartial := func(item wire.Item) bool { return item.Holders != "" }
	if !m.config.isAuto() || len(items) == 0 || len(m.callers.all) > 0 || !m.newBatch().HasRoomFor(items) || slices.ContainsFunc(items, isPartial) {
		return nil
	}
	report.Items, report.DataFollows = items, false
	if both := wire.Encode(&report); len(both) <= m.envelope.Room() {
		return both
	}
	return nil
}
