package station

import (
	"time"

	"cellcache/internal/model"
	"cellcache/internal/wire"
)

const (
	maxControl = 4096
	// burst bounds one Tick, so that the driver gets to listen in between.
	burst = 64
)

// parcel is an encoded message that fits one datagram.
type parcel struct {
	traffic Traffic
	to      model.Address
	encoded []byte
}

// downlink is what waits to be sent, besides the asks.
type downlink struct {
	pacer   pacer
	report  []byte
	beacon  []byte
	control []parcel
	// largeReport goes before all data until largeReportLeads; after that it
	// shares the link, or a long one would starve every request.
	largeReport      *transfer
	largeReportLeads model.Instant
	piggyback        [][]byte
	transfers        transfers
	transfersTurn    bool
	// carouselWent gives everything else a turn after each of the carousel's.
	carouselWent bool
}

func (m *Machine) sendControl(to model.Address, message wire.Message) {
	if len(m.downlink.control) >= maxControl {
		m.stats.Shed++
		return
	}
	m.downlink.control = append(m.downlink.control, parcel{TrafficControl, to, wire.Encode(message)})
}

func (m *Machine) hasMoreToSend() bool {
	d := &m.downlink
	return d.report != nil || d.beacon != nil || len(d.control) > 0 || len(d.piggyback) > 0 || len(d.transfers.active) > 0 || m.canReply()
}

func (m *Machine) drain(now model.Instant) (send []model.Datagram) {
	for len(send) < burst && m.downlink.pacer.free <= now && (m.hasMoreToSend() || m.turnsAt() <= now) {
		p := m.nextParcel(now)
		if p.encoded == nil {
			continue
		}
		payload := m.envelope.Wrap(p.encoded)
		m.downlink.pacer.charge(now, len(payload))
		m.stats.SentBytes[p.traffic] += uint64(len(payload))
		m.stats.SentDatagrams[p.traffic]++
		send = append(send, model.Datagram{Peer: p.to, Payload: payload})
	}
	return send
}

// nextParcel chooses by urgency. Its parcel is empty if the asks that it took needed no datagram.
func (m *Machine) nextParcel(now model.Instant) (p parcel) {
	d := &m.downlink
	mayTurn := m.turnsAt() <= now && (!d.carouselWent || !m.hasMoreToSend())
	d.carouselWent = false
	switch {
	case d.report != nil:
		p, d.report = parcel{traffic: TrafficReport, encoded: d.report}, nil
	case d.beacon != nil:
		p, d.beacon = parcel{traffic: TrafficCarousel, encoded: d.beacon}, nil
	case len(d.control) > 0:
		p, d.control = d.control[0], d.control[1:]
	case d.largeReport.isInFirstPass() && now < d.largeReportLeads:
		p = d.transfers.next(d.largeReport)
	case len(d.piggyback) > 0:
		p, d.piggyback = parcel{traffic: TrafficPiggyback, encoded: d.piggyback[0]}, d.piggyback[1:]
	case mayTurn:
		p, d.carouselWent = parcel{traffic: TrafficCarousel, encoded: m.turn(now)}, true
	case len(d.transfers.active) > 0 && (d.transfersTurn || !m.canReply()):
		p, d.transfersTurn = d.transfers.next(d.transfers.active[0]), false
	default:
		p, d.transfersTurn = parcel{traffic: TrafficData, encoded: m.nextReply(now)}, true
	}
	return p
}

// pacer spaces datagrams out to a rate.
type pacer struct {
	rate int64
	free model.Instant // when the next may go
}

const (
	// packetOverhead is the IPv4 and UDP headers.
	packetOverhead = 28
	// catchUp makes up for a driver's timers firing late.
	catchUp = 5 * time.Millisecond
)

func (p *pacer) charge(now model.Instant, payload int) {
	if p.rate > 0 {
		p.free = max(p.free, now.Add(-catchUp)).Add(time.Duration(payload+packetOverhead) * time.Second / time.Duration(p.rate))
	}
}
