package validation

import (
	"cellcache/internal/downlink"
	"cellcache/internal/model"
	"cellcache/internal/wire"
)

// outgoing is what waits to be sent.
type outgoing struct {
	pacer            downlink.Pacer
	control, replies downlink.Queue
	transfers        downlink.Transfers
	transfersTurn    bool
	// controlRun counts the bytes of control since anything else went.
	controlRun int
	// open are the members whose reply may take more items.
	open []*member
}

func (o *outgoing) isPending() bool {
	return o.control.Len()+o.replies.Len() > 0 || o.transfers.AreActive()
}

func (s *Server) push(queue *downlink.Queue, p downlink.Parcel) {
	if p.Encoded != nil && !queue.Push(p) {
		s.stats.Shed++
	}
}

func (s *Server) sendControl(to model.Address, message wire.Message) {
	s.push(&s.outgoing.control, downlink.Parcel{Traffic: downlink.Control, To: to, Encoded: wire.Encode(message)})
}

func (s *Server) reply(m *member, item wire.Item) {
	o := &s.outgoing
	if m.reply == nil {
		m.reply = downlink.NewBatch(wire.Data{Lineage: s.head.Lineage, Ctnc: s.head.Version, Grant: m.grant()}, s.envelope.Room())
		o.open = append(o.open, m)
	}
	switch isLarge := m.reply.IsTooLarge(item); {
	case isLarge && o.transfers.IsSending(item.Key, item.Version, m.address):
		return
	case s.isCongested() || (isLarge && o.transfers.AreBacklogged()):
		s.stats.Shed++
		return
	case isLarge:
		o.transfers.StartItem(downlink.Data, m.address, m.reply.Alone(item), s.envelope.Room())
	case !m.reply.Add(item):
		s.takeReply(m)
		m.reply.Add(item)
	}
	s.stats.Replied++
}

// isCongested reports whether a reply would wait for more than a second, by
// when its unit has asked again.
func (s *Server) isCongested() bool {
	return s.config.Rate > 0 && int64(s.outgoing.replies.Bytes()) > s.config.Rate
}

func (s *Server) takeReply(m *member) {
	s.push(&s.outgoing.replies, downlink.Parcel{Traffic: downlink.Data, To: m.address, Encoded: m.reply.Take()})
}

func (s *Server) closeReplies() {
	for _, m := range s.outgoing.open {
		s.takeReply(m)
		m.reply = nil
	}
	s.outgoing.open = nil
}

func (s *Server) drain(now model.Instant) (send []model.Datagram) {
	for o := &s.outgoing; len(send) < downlink.Burst && o.pacer.Free <= now && o.isPending(); {
		var p downlink.Parcel
		// Reports that fill a paced link must still leave room for replies.
		mustYield := s.config.Rate > 0 && o.controlRun > wire.DefaultDatagramBytes && (o.replies.Len() > 0 || o.transfers.AreActive())
		run := o.controlRun
		switch o.controlRun = 0; {
		case o.control.Len() > 0 && !mustYield:
			p = o.control.Pop()
			o.controlRun = run + len(p.Encoded) + downlink.PacketOverhead
		case o.transfers.AreActive() && (o.transfersTurn || o.replies.Len() == 0):
			p, o.transfersTurn = o.transfers.Next(), false
		default:
			p, o.transfersTurn = o.replies.Pop(), true
		}
		send = append(send, o.pacer.Send(now, p, s.envelope, &s.stats.Counts))
	}
	return send
}
