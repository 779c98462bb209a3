package station

import (
	"time"

	"cellcache/internal/wire"
)

// Traffic is what a datagram was sent for.
type Traffic uint8

// The kinds of traffic.
const (
	TrafficReport    Traffic = iota
	TrafficData              // replies to requests
	TrafficPiggyback         // values sent unasked
	TrafficRepair            // fragments sent again
	TrafficControl           // echoes and aborts
	TrafficCarousel          // its items, schedule and beacons
	// TrafficLimit is above every kind.
	TrafficLimit
)

func (t Traffic) String() string {
	return [TrafficLimit]string{"report", "data", "piggyback", "repair", "control", "carousel"}[t]
}

// Stats counts since the start, except where it says otherwise. Bytes are UDP payload.
type Stats struct {
	SentBytes, SentDatagrams [TrafficLimit]uint64
	ReceivedBytes            uint64
	Received                 [wire.KindLimit]uint64
	Rejected                 wire.Rejections

	Reports, ReportsSkipped, Cycles uint64
	// Every requested key is in the end replied, coalesced, shed, or part of an
	// aborted or expired request.
	RequestedKeys, Replied, Coalesced, Shed uint64
	Forwarded, TakenUp, GivenUp             uint64 // the last two as proposed
	Aborts, Piggybacked                     uint64

	// These are as of now.
	ReportBytes, ReportUpdates int
	Queued, Held, Demanded     int
	CarouselItems              int
	CycleTime                  time.Duration
}

// Stats returns the counts so far.
func (m *Machine) Stats() Stats {
	stats := m.stats
	stats.Queued, stats.Held, stats.Demanded = len(m.asks.lastMade), len(m.held), m.demand.keys.Len()
	if m.wheel.Carousel != nil {
		stats.CarouselItems, stats.CycleTime = len(m.wheel.Edition().Keys), m.wheel.took
	}
	return stats
}
