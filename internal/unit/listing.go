package unit

import (
	"slices"
	"strings"

	"cellcache/internal/model"
	"cellcache/internal/wire"
)

// A station keeps a snapshot only so long. So a listing moves on to a newer one
// after so many tries in vain, or when it has been at one for so many periods.
const moveOnTries, moveOnPeriods = 3, 4

// listing asks, page by page, for the keys that a prefetch may not know of.
type listing struct {
	model.Listing // At is 0 between listings
	// resume is set after a move. Up to there, only what is new since the last snapshot is asked for.
	resume string
	moved  model.Instant
	id     wire.ListID
	tries  int
	due    model.Instant
}

func (l *listing) moveOn(now model.Instant, to model.Version) {
	if l.resume == "" && l.From != "" {
		l.resume, l.Since = l.From, l.At
	}
	l.At, l.From, l.moved, l.tries = to, "", now, 0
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
	if m.isListed(p) || m.contacts.isLost(now) || m.hasTooManyKeys(p) {
		return model.Never
	}
	if l.At == 0 {
		l.Listing = model.Listing{Prefix: p.prefix, At: view.Version, Since: p.through}
		if m.reads.lists > 0 {
			l.due = now
		} else {
			l.due = max(l.due, now.Add(m.backoff.spread(view.Period)))
		}
	}
	if l.due > now {
		return l.due
	}
	isNewPage := l.tries == 0 && l.resume == ""
	isLong := now.Sub(l.moved) >= moveOnPeriods*view.Period
	if isNewPage && l.From == "" || l.At != view.Version && (l.tries >= moveOnTries || isNewPage && isLong) {
		l.moveOn(now, view.Version)
	}
	if l.tries == 0 {
		m.lastListID++
		l.id = m.lastListID
	}
	m.sendList(l.id, l.Listing)
	l.due, l.tries = now.Add(m.backoff.pause(l.tries, m.backoff.jitter())), l.tries+1
	return l.due
}

func (m *Machine) hearListed(now model.Instant, listed *wire.Listed) {
	i := slices.IndexFunc(m.prefetches, func(p *prefetch) bool { return p.listing.tries > 0 && p.listing.id == listed.ID })
	if i < 0 {
		if m.config.Tree != nil {
			m.lending.news.Listed = append(m.lending.news.Listed, listed)
		}
		return
	}
	p := m.prefetches[i]
	l := &p.listing
	for _, key := range listed.Keys {
		rest, isUnder := strings.CutPrefix(key, p.prefix)
		if _, known := p.keys[key]; isUnder && !known {
			if p.addMissing(key); p.through != 0 {
				m.noteChanged(key)
			}
		}
		l.From = rest + "\x00"
	}
	l.tries, l.due = 0, now
	if l.resume != "" && (!listed.HasMore || l.From >= l.resume) {
		l.From, l.Since, l.resume, l.moved = l.resume, p.through, "", now
		return
	}
	if listed.HasMore {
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
