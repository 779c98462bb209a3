package validation

import (
	"math"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"cellcache/internal/model"
)

const (
	// itemOverhead is what an item counts against Limits.Bytes beyond its key and values.
	itemOverhead = 320
	// linger keeps an item that has no holder just now, since those who were told
	// that it changed are likely to ask for it next.
	linger = time.Minute
)

// item is a key that some unit holds, or waits for.
type item struct {
	key string
	// fact holds at the server's head if isCurrent. Its value has been dropped if Elsewhere.
	fact      model.Entry
	isCurrent bool
	// past is an older version, for units that have yet to move on.
	past    *model.Fact
	holders []*member
	fetch   *fetching
	size    int64
}

// at returns the item as of a snapshot, if the server has that with its value.
func (it *item) at(t, head model.Version) (fact model.Fact, isCurrent, ok bool) {
	switch {
	case it.isCurrent && it.fact.Version <= t:
		return model.Fact{Entry: it.fact, Through: head}, true, !it.fact.Elsewhere
	case it.past != nil && it.past.HoldsAt(t):
		return *it.past, false, true
	}
	return fact, false, false
}

type items struct {
	byKey map[string]*item
	bytes int64
	// valued are those that have values to drop. lingering has when each is to go.
	valued    *simplelru.LRU[*item, struct{}]
	lingering *simplelru.LRU[*item, model.Instant]
}

func newItems() items {
	valued, _ := simplelru.NewLRU[*item, struct{}](math.MaxInt, nil)
	lingering, _ := simplelru.NewLRU[*item, model.Instant](math.MaxInt, nil)
	return items{byKey: map[string]*item{}, valued: valued, lingering: lingering}
}

func (is *items) get(key string) *item {
	it := is.byKey[key]
	if it == nil {
		it = &item{key: key}
		is.byKey[key] = it
		is.account(it)
	}
	return it
}

// account follows a change of the item's values, or a use of them.
func (is *items) account(it *item) {
	values := len(it.fact.Value)
	if it.past != nil {
		values += len(it.past.Value) + itemOverhead
	}
	is.bytes -= it.size
	it.size = int64(len(it.key) + itemOverhead + values)
	if is.bytes += it.size; values > 0 {
		is.valued.Add(it, struct{}{})
	} else {
		is.valued.Remove(it)
	}
}

func (is *items) keepAWhile(now model.Instant, it *item) { is.lingering.Add(it, now.Add(linger)) }

func (is *items) dropIfUnused(it *item) {
	if len(it.holders) == 0 && it.fetch == nil {
		delete(is.byKey, it.key)
		is.valued.Remove(it)
		is.lingering.Remove(it)
		is.bytes -= it.size
		it.size = 0
	}
}

func (is *items) expire(now model.Instant) {
	for it, until, ok := is.lingering.GetOldest(); ok && until <= now; it, until, ok = is.lingering.GetOldest() {
		is.endLingering(it)
	}
}

func (is *items) endLingering(it *item) {
	is.lingering.Remove(it)
	it.past = nil
	is.account(it)
	is.dropIfUnused(it)
}

// shrinkTo drops what can be fetched again, the least recently used first.
func (is *items) shrinkTo(limit int64) {
	for is.bytes > limit {
		if it, _, ok := is.lingering.GetOldest(); ok {
			is.endLingering(it)
		} else if it, _, ok := is.valued.GetOldest(); ok {
			it.fact.Value, it.fact.Elsewhere, it.past = "", true, nil
			is.account(it)
		} else {
			return
		}
	}
}
