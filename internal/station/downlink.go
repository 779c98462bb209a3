package station

import (
	"cellcache/internal/downlink"
	"cellcache/internal/model"
	"cellcache/internal/wire"
)

const maxControl = 4096

// outgoing is what waits to be sent, besides the asks.
type outgoing struct {
	pacer   downlink.Pacer
	yielded int // bytes received and counted against it, that nothing sent has yet matched
	report  downlink.Parcel
	beacon  []byte
	control downlink.Queue
	// largeReport goes before all data until largeReportLeads; after that it
	// shares the link, or a long one would starve every request.
	largeReport      *downlink.Transfer
	largeReportLeads model.Instant
	piggyback        [][]byte
	// piggybackFree is when the piggybacks so far will have had twice their time.
	piggybackFree model.Instant
	transfers     downlink.Transfers
	transfersTurn bool
	// copies are for callers. skipsCopies leaves out a report while the last is still among them.
	copies      downlink.Queue
	skipsCopies bool
	// These give everything else a turn after each of the copies' and the carousel's.
	copyWent, carouselWent bool
	// reportYields gives an answer a turn when reports alone would fill the link.
	reportWent, reportYields bool
}

func (m *Machine) sendControl(to model.Address, message wire.Message) {
	m.pushControl(downlink.Parcel{Traffic: downlink.Control, To: to, Encoded: wire.Encode(message)})
}

// yield counts what was received against the pace, since the air is shared. It
// gives up at most about half of the time, so that a flood cannot silence the station.
func (m *Machine) yield(now model.Instant, payload int) {
	d := &m.downlink
	if m.config.isAuto() && d.yielded < wire.DefaultDatagramBytes {
		d.pacer.Spend(now, payload)
		d.yielded += payload + downlink.PacketOverhead
	}
}

func (m *Machine) pushControl(p downlink.Parcel) {
	if m.downlink.control.Len() >= maxControl {
		m.stats.Shed++
		return
	}
	m.downlink.control.Push(p)
}

func (m *Machine) newBatch() *downlink.Batch {
	return downlink.NewBatch(wire.Data{Lineage: m.head.Lineage, Ctnc: m.head.Version}, m.envelope.Room())
}

// transferItem sends an item that is too large for a batch, in fragments.
func (m *Machine) transferItem(traffic downlink.Traffic, to model.Address, item wire.Item) {
	m.downlink.transfers.StartItem(traffic, to, m.newBatch().Alone(item), m.envelope.Room())
}

func (m *Machine) hasMoreToSend() bool {
	d := &m.downlink
	return d.report.Encoded != nil || d.beacon != nil || d.control.Len()+d.copies.Len()+len(d.piggyback) > 0 || d.transfers.AreActive() || m.canReply()
}

func (m *Machine) drain(now model.Instant) (send []model.Datagram) {
	d := &m.downlink
	for len(send) < downlink.Burst && d.pacer.Free <= now && (m.hasMoreToSend() || m.turnsAt() <= now) {
		p := m.nextParcel(now)
		if p.Traffic == downlink.Report && p.To.IsCell() && p.Encoded != nil && !d.skipsCopies {
			m.copyToCallers(p)
		}
		if p.Encoded != nil && (!p.To.IsCell() || !m.config.HasNoGroup) {
			d.yielded = max(0, d.yielded-len(p.Encoded)-downlink.PacketOverhead)
			send = append(send, d.pacer.Send(now, p, m.envelope, &m.stats.Counts))
		}
	}
	return send
}

// nextParcel chooses by urgency. Its parcel is empty if the asks that it took needed no datagram.
func (m *Machine) nextParcel(now model.Instant) (p downlink.Parcel) {
	d := &m.downlink
	mayTurn := m.turnsAt() <= now && (!d.carouselWent || !m.hasMoreToSend())
	mayCopy := d.copies.Len() > 0 && !d.copyWent
	yields := d.reportYields && (d.control.Len() > 0 || d.transfers.AreActive() || m.canReply())
	d.carouselWent, d.copyWent, d.reportWent, d.reportYields = false, false, false, false
	switch {
	case d.report.Encoded != nil && !yields:
		p, d.report, d.reportWent = d.report, downlink.Parcel{}, true
	case d.beacon != nil && !yields:
		p, d.beacon, d.reportWent = downlink.Parcel{Traffic: downlink.Carousel, Encoded: d.beacon}, nil, true
	case d.control.Len() > 0:
		p = d.control.Pop()
	case yields:
		p = m.nextValue(now)
	case d.largeReport.IsInFirstPass() && now < d.largeReportLeads:
		p = d.transfers.NextOf(d.largeReport)
	case mayCopy:
		p, d.copyWent = d.copies.Pop(), true
	case len(d.piggyback) > 0:
		p, d.piggyback = downlink.Parcel{Traffic: downlink.Piggyback, Encoded: d.piggyback[0]}, d.piggyback[1:]
	case mayTurn:
		p, d.carouselWent = downlink.Parcel{Traffic: downlink.Carousel, Encoded: m.turn(now)}, true
	default:
		p = m.nextValue(now)
	}
	return p
}

// nextValue gives fragments and replies a turn each.
func (m *Machine) nextValue(now model.Instant) downlink.Parcel {
	d := &m.downlink
	if d.transfers.AreActive() && (d.transfersTurn || !m.canReply()) {
		d.transfersTurn = false
		return d.transfers.Next()
	}
	d.transfersTurn = true
	return m.nextReply(now)
}
