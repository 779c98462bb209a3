package unit

import (
	"cellcache/internal/model"
	"cellcache/internal/wire"
)

// Stats counts since the start. Bytes are UDP payload.
type Stats struct {
	SentBytes     [wire.KindLimit]uint64
	ReceivedBytes uint64
	Received      [wire.KindLimit]uint64
	Rejected      wire.Rejections

	Reports                         uint64 // applied
	RequestedKeys, Retries, Aborted uint64
	Invalidated, Evicted, Overheard uint64
	FromCarousel                    uint64 // keys that reads waited for
	Drops, Handoffs, Reconnections  uint64
	Checks                          uint64 // of the whole cache, item by item
	// In a tree: keys that reads got from other units' caches, and that this one's gave to children.
	FromChildren, FromAncestors, LentFromCache uint64
}

// Status is the unit as it is now.
type Status struct {
	Stats
	// Station is the name of the one followed last, if any.
	Station, Scheme string
	Connected       bool
	// IsListening means that the station does not answer, so that ages rest on the wall clocks.
	IsListening bool
	// Problem says why the unit is not connected.
	Problem string
	// Unfetched says why not all that is to be prefetched is cached; it is empty if all is.
	Unfetched   string
	Items       int
	Bytes       int64
	QueuedReads int
}

// Status describes the unit.
func (m *Machine) Status(now model.Instant) Status {
	cs := &m.contacts
	status := Status{
		Stats: m.stats, Connected: !cs.isLost(now), Problem: m.problem(now), Unfetched: m.prefetchProblem(),
		Items: m.cache.Len(), Bytes: m.cache.Bytes(), QueuedReads: len(m.reads.byID),
	}
	for _, p := range m.prefetches {
		if p.read != nil {
			status.QueuedReads--
		}
	}
	if len(cs.names) > 0 {
		status.Station = cs.names[len(cs.names)-1]
	}
	if cs.current != nil {
		status.IsListening = cs.current.isByWallClock
		if scheme, known := m.scheme(cs.current.profile.Scheme); known {
			status.Scheme = scheme.Name()
		}
	}
	return status
}

// NoticeKind is something worth a line in a log.
type NoticeKind string

// The kinds of notice, worded for that line.
const (
	StationFollowed    NoticeKind = "following a station"
	StationLost        NoticeKind = "the station has fallen silent"
	StationBack        NoticeKind = "the station is heard again"
	StationUnreachable NoticeKind = "the station does not answer; following its carousel, with ages by the wall clock"
	StationRefused     NoticeKind = "ignoring a station that holds another database"
	AwayTooLong        NoticeKind = "dropped the cache: the report does not reach back to its snapshot"
	HistoryChanged     NoticeKind = "dropped the cache: the database was wiped, restored or rolled back"
	Forgotten          NoticeKind = "the validation server has forgotten this unit; checking the cache with it"
	ClocksDisagree     NoticeKind = "a clock has leapt or stood still; the age is unknown until the station answers"
)

// Notice is an event, and the station that it concerns.
type Notice struct {
	Kind    NoticeKind
	Station string
	Address model.Address
}

func (m *Machine) notice(kind NoticeKind, c *contact) {
	m.out.Notices = append(m.out.Notices, Notice{Kind: kind, Station: c.profile.Name, Address: c.address})
}
