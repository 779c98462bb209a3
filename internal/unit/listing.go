package unit

import (
	"slices"
	"strings"

	"cellcache/internal/model"
	"cellcache/internal/wire"
)

// relistAfter so many tries in vain, a listing begins again: its snapshot may be no longer kept.
const relistAfter = 8

// listing asks, page by page, for the keys that a prefetch may not know of.
type listing struct {
	model.Listing // At is 0 between listings
	id            wire.ListID
	tries         int
	due           model.Instant
}

// AskList sends a listing to the station, under the id that it returns.
func (m *Machine) AskList(l model.Listing) wire.ListID {
	m.lastListID++
	m.sendList(m.lastListID, l)
	return m.lastListID
}

func (m *Machine) sendList(id wire.ListID, l model.Listing) {
	if station := m.contacts.current; station.continues {
		m.send(station, &wire.List{To: station.session, ID: id, Listing: l})
	}
}

func (m *Machine) tickListing(now model.Instant, p *prefetch) (wake model.Instant) {
	l, view := &p.listing, m.View()
	if m.isListed(p) || m.contacts.isLost(now) || now < p.restUntil {
		return model.Never
	}
	if l.At == 0 || (l.tries >= relistAfter && l.At != view.Version) {
		m.lastListID++
		if l.At == 0 && m.reads.lists == 0 {
			l.due = max(l.due, now.Add(m.backoff.spread(view.Period)))
		} else {
			l.due = now
		}
		l.Listing, l.id, l.tries = model.Listing{Prefix: p.prefix, At: view.Version, Since: p.through}, m.lastListID, 0
	}
	if l.due <= now {
		m.sendList(l.id, l.Listing)
		l.due, l.tries = now.Add(m.backoff.pause(l.tries, m.backoff.jitter())), l.tries+1
	}
	return l.due
}

func (m *Machine) hearListed(now model.Instant, listed *wire.Listed) {
	i := slices.IndexFunc(m.prefetches, func(p *prefetch) bool { return p.listing.At != 0 && p.listing.id == listed.ID })
	if i < 0 {
		if m.config.Tree != nil {
			m.lending.news.Listed = append(m.lending.news.Listed, listed)
		}
		return
	}
	p := m.prefetches[i]
	if p.isStuck = len(p.keys) > m.config.Limits.Items; p.isStuck {
		p.listing, p.restUntil = listing{}, now.Add(stuckPeriods*m.View().Period)
		return
	}
	l := &p.listing
	for _, key := range listed.Keys {
		rest, isUnder := strings.CutPrefix(key, p.prefix)
		if _, known := p.keys[key]; isUnder && !known {
			if p.addMissing(key); l.Since != 0 {
				m.noteCreated(key)
			}
		}
		l.From = rest + "\x00"
	}
	if m.lastListID++; listed.HasMore {
		l.id, l.tries, l.due = m.lastListID, 0, now
		return
	}
	at := l.At
	p.through, *l = at, listing{due: now.Add(m.View().Period / 4)}
	for r := range m.reads.all() {
		// The listing may lack what was created after the last one, and deleted before this.
		if r.list != nil && r.list.prefetch == p && r.pin != nil && !r.list.hasSlots && r.pin.Version < at {
			m.unpin(r)
		}
	}
	m.saving.soon(now)
	m.progressAll(now)
}
