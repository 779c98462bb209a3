package unit

import (
	"slices"
	"time"

	"cellcache/internal/model"
	"cellcache/internal/wire"
)

// borrowFor is how long a key is sought for a child, which asks again if it still waits.
const borrowFor = 5 * time.Second

// lending is the unit as the origin of its children. A loan is an item that is
// held somewhere below: its changes are followed as if it were cached here.
type lending struct {
	// loans are entries of the current snapshot, without their values.
	loans map[string]model.Entry
	byID  map[model.ItemID][]string
	// ended are loans that do not hold beyond the current snapshot.
	ended   []string
	borrows []*borrow // oldest first
	news    Lending
}

type borrow struct {
	slot
	until model.Instant
}

// Lending is what has come about for a unit's children.
type Lending struct {
	// StartsOver means that nothing lent before is followed any more, and that earlier calls of Lend have no answer.
	StartsOver bool
	// Changed are the loans that the moves of the snapshot have ended.
	Changed []string
	Lent    []Lent
	// Listed may answer calls of AskList.
	Listed []*wire.Listed
}

// Lent answers a Lend.
type Lent struct {
	model.Fact
	// IsLoan means that the fact holds now, and that its change will be told.
	IsLoan, IsNearby bool
	// IsPremature means that it holds now, but came before its change could be followed.
	IsPremature bool
	// Failed leaves only the Key set, and Oldest if the snapshot is no longer kept.
	Failed bool
	Oldest model.Version
}

// TakeLending must follow every other call, since it speaks of the current snapshot.
func (m *Machine) TakeLending() (news Lending) {
	news, m.lending.news = m.lending.news, Lending{}
	return news
}

// Lend gets a key for a child, as of a snapshot no later than the unit's.
func (m *Machine) Lend(now model.Instant, key string, at model.Version) {
	if entry, ok := m.local(key); ok && entry.Version <= at {
		m.stats.LentFromCache++
		m.lend(wire.Item{Fact: model.Fact{Entry: entry, Through: m.View().Version}, Nearby: true}, true)
		return
	}
	b := &borrow{until: now.Add(borrowFor)}
	b.Key, m.lending.borrows = key, append(m.lending.borrows, b)
	m.fetcher.add(waiter{slot: &b.slot}, at, max(now, m.ghosts.expectedBy))
}

// local finds a key in the cache, or among the loans if it is absent and so needs no value.
func (m *Machine) local(key string) (model.Entry, bool) {
	if entry := m.Cached(key); entry != nil {
		return *entry, true
	}
	loan, isLent := m.lending.loans[key]
	return loan, isLent && !loan.Exists
}

// lend passes an item down. isFollowed says that its next change will be reported to this unit.
func (m *Machine) lend(item wire.Item, isFollowed bool) {
	l, version := &m.lending, m.View().Version
	loan, isLoan := l.loans[item.Key]
	isLoan = isLoan && loan.ID == item.ID && loan.Version == item.Version
	if isLoan {
		item.Through = version
	} else if isLoan = isFollowed && item.HoldsAt(version) && (m.checking.admits(item.Fact) || m.Caches(item.Key)); isLoan {
		l.remove(item.Key)
		l.add(item.Entry)
	}
	item.Through = min(item.Through, version)
	l.news.Lent = append(l.news.Lent, Lent{Fact: item.Fact, IsLoan: isLoan, IsPremature: !isLoan && !item.Uncached && item.HoldsAt(version), IsNearby: item.Nearby})
}

// EndLoan says that no child holds key any more.
func (m *Machine) EndLoan(key string) {
	if m.lending.remove(key) {
		m.release(key)
	}
}

// Found takes a child's answer to [Tree.AskChild]. The loan says which version is the right one.
func (m *Machine) Found(now model.Instant, found *wire.Found) {
	view := m.View()
	if loan, isLent := m.lending.loans[found.Key]; isLent && loan.Exists && loan.Version == found.Version && found.Lineage == view.Lineage {
		loan.Value = found.Value
		served := m.admitItem(now, wire.Item{Fact: model.Fact{Entry: loan, Through: view.Version}, Nearby: true}, true, nil)
		m.stats.FromChildren += uint64(min(1, len(served)))
		m.progressEach(now, served)
	}
	for _, w := range m.fetcher.wantsOf(found.Key) {
		if w.tries == 0 {
			w.due = now
		}
	}
}

// asksChild gives a child one chance to serve a read of this unit's own.
func (m *Machine) asksChild(now model.Instant, w *want) bool {
	if w.hasAskedChild || m.config.Tree == nil {
		return false
	}
	w.hasAskedChild = true
	loan, isLent := m.lending.loans[w.key]
	return isLent && loan.Exists && loan.Version <= w.at && w.waiters[0].read != nil && m.config.Tree.AskChild(now, w.key)
}

func (l *lending) add(entry model.Entry) {
	if l.loans == nil {
		l.loans, l.byID = map[string]model.Entry{}, map[model.ItemID][]string{}
	}
	entry.Value = ""
	l.loans[entry.Key], l.byID[entry.ID] = entry, append(l.byID[entry.ID], entry.Key)
}

func (l *lending) remove(key string) bool {
	loan, isLent := l.loans[key]
	if !isLent {
		return false
	}
	delete(l.loans, key)
	if l.byID[loan.ID] = slices.DeleteFunc(l.byID[loan.ID], func(other string) bool { return other == key }); len(l.byID[loan.ID]) == 0 {
		delete(l.byID, loan.ID)
	}
	return true
}

// recall ends the loan of key, if there is one, because it may have changed.
func (m *Machine) recall(key string) {
	l := &m.lending
	if loan := l.loans[key]; l.remove(key) {
		if l.ended = append(l.ended, key); !loan.Exists {
			m.release(key) // absences share their ids, so this one may not have changed
		}
	}
}

func (m *Machine) recallIDs(stale []model.ItemID) {
	for _, id := range stale {
		for _, key := range slices.Clone(m.lending.byID[id]) {
			m.recall(key)
		}
	}
}

func (m *Machine) recallIf(isStale func(model.Entry) bool) {
	var keys []string
	for key, loan := range m.lending.loans {
		if isStale(loan) {
			keys = append(keys, key)
		}
	}
	slices.Sort(keys) // so that a seed decides the order of what follows
	for _, key := range keys {
		m.recall(key)
	}
}

func (m *Machine) restartLending() {
	for _, b := range m.lending.borrows {
		m.fetcher.abandon(&b.slot)
	}
	m.lending = lending{news: Lending{StartsOver: true}}
}

func (m *Machine) failBorrow(b *borrow, oldest model.Version) {
	m.fetcher.abandon(&b.slot)
	m.lending.news.Lent = append(m.lending.news.Lent, Lent{Fact: b.Fact, Failed: true, Oldest: oldest})
}

func (m *Machine) abortBorrows(oldest model.Version) {
	for _, b := range m.lending.borrows {
		if b.want != nil && b.want.at < oldest {
			m.failBorrow(b, oldest)
		}
	}
}

func (m *Machine) tickLending(now model.Instant) (wake model.Instant) {
	for l := &m.lending; len(l.borrows) > 0; l.borrows[0], l.borrows = nil, l.borrows[1:] {
		switch b := l.borrows[0]; {
		case b.want == nil:
		case now < b.until:
			return b.until
		case m.gatherer.isGathering(wire.HashKey(b.Key)): // a large value may take longer
			b.until, l.borrows = now.Add(borrowFor), append(l.borrows, b)
		default:
			m.failBorrow(b, 0)
		}
	}
	return model.Never
}
