package validation

import (
	"cellcache/internal/downlink"
	"cellcache/internal/model"
	"cellcache/internal/wire"
)

// List is a unit's question about the keys under a prefix, which only the origin
// can answer. A driver may drop it, since the unit asks again.
type List struct {
	model.Listing
	Head model.Snapshot

	session, asker wire.SessionID
	peer           model.Address
	id             wire.ListID
}

// Listed passes on the origin's answer.
func (s *Server) Listed(list List, keys []string, hasMore bool) {
	if list.session == s.envelope.Session() {
		listed := &wire.Listed{To: list.asker, ID: list.id, Lineage: s.head.Lineage, Ctnc: s.head.Version}
		listed.Fill(keys, hasMore, s.envelope.Room())
		s.push(&s.outgoing.replies, downlink.Parcel{Traffic: downlink.Data, To: list.peer, Encoded: wire.Encode(listed)})
	}
}

func (s *Server) list(from wire.SessionID, peer model.Address, list *wire.List) {
	if list.At <= s.head.Version {
		s.lists = append(s.lists, List{list.Listing, s.head, s.envelope.Session(), from, peer, list.ID})
	}
}
