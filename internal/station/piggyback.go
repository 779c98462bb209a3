package station

import (
	"cellcache/internal/downlink"
	"cellcache/internal/ir"
	"cellcache/internal/model"
	"cellcache/internal/versioning"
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

// piggyback queues the new values of the changed items that are in demand, and
// reports whether there are any.
func (m *Machine) piggyback(now model.Instant, head versioning.Head, commits []versioning.Commit) bool {
	m.downlink.piggyback = nil // whatever is left of the last one may be out of date
	if m.config.Piggyback == 0 {
		return false
	}
	var changed []string
	for _, commit := range commits {
		changed = append(changed, commit.Keys...)
	}
	ranked := m.demand.rank(now, changed)
	budget := maxPiggybackBytes
	if m.config.Rate > 0 {
		spare := m.config.Period - max(0, m.downlink.piggybackFree.Sub(now))
		budget = int(min(maxPiggybackBytes, float64(m.config.Rate)*spare.Seconds()/2))
	}
	before := m.stats.Piggybacked
	batch := m.newBatch()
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
		if batch.IsTooLarge(item) {
			m.transferItem(downlink.Piggyback, model.Address{}, item)
		} else if !batch.Add(item) {
			m.downlink.piggyback = append(m.downlink.piggyback, batch.Take())
			batch.Add(item)
		}
	}
	if encoded := batch.Take(); encoded != nil {
		m.downlink.piggyback = append(m.downlink.piggyback, encoded)
	}
	return m.stats.Piggybacked > before
}
