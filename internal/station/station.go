// Package station is a station's protocol logic. It owns no socket, clock or
// goroutine, and keeps nothing about any one unit.
//
// A driver hands each datagram to [Machine.Receive] and then calls
// [Machine.Tick], sends what that returns, and calls Tick again at the instant
// it names or when the database has changed. Instants are the store's running time.
package station

import (
	"errors"
	"fmt"
	"time"

	"cellcache/internal/ir"
	"cellcache/internal/model"
	"cellcache/internal/versioning"
	"cellcache/internal/wire"
)

// Database is what a station serves. See [versioning.Store] and [versioning.Log].
type Database interface {
	Head() versioning.Head
	CompleteAt(now model.Instant) model.Instant
	Read(head versioning.Head, at model.Version, key string) (model.Fact, error)
	Commits(head versioning.Head, after model.Version) ([]versioning.Commit, error)
}

// Config is a station's settings.
type Config struct {
	Name   string
	Scheme ir.Scheme
	// Period trades freshness against the bytes of reports.
	Period time.Duration
	// Window trades how long a unit may be away against the size of reports.
	Window time.Duration
	// Piggyback is the most changed items sent unasked with a report.
	Piggyback int
	// Rate paces the downlink, in IP bytes a second; 0 does not.
	Rate int64
}

// MinPeriod is the shortest time between reports.
const MinPeriod = 10 * time.Millisecond

// Check says what is wrong with the settings, if anything.
func (c Config) Check() error {
	switch {
	case c.Period < MinPeriod || c.Period > wire.MaxPeriod:
		return fmt.Errorf("a period of %v is out of range: use %v to %v", c.Period, MinPeriod, wire.MaxPeriod)
	case c.Window < c.Period:
		return fmt.Errorf("the window (%v) must be at least the period (%v)", c.Window, c.Period)
	case c.Piggyback < 0:
		return errors.New("the piggyback count cannot be negative")
	case c.Rate < 0:
		return errors.New("the rate cannot be negative")
	}
	return model.CheckName(c.Name)
}

// Output is what a Tick asks of the driver.
type Output struct {
	Send []model.Datagram
	Wake model.Instant
	// Err is a failure to read the database. The machine carries on without
	// that answer or report.
	Err error
}

// Machine is not safe for concurrent use.
type Machine struct {
	config   Config
	db       Database
	envelope *wire.Envelope
	started  model.Instant

	window     window
	nextReport model.Instant
	demand     *demand
	asks       *asks
	held       held
	downlink   downlink
	stats      Stats
	err        error
}

// New returns a station that reports at its first Tick.
func New(config Config, db Database, envelope *wire.Envelope, now model.Instant) (*Machine, error) {
	if err := config.Check(); err != nil {
		return nil, err
	}
	m := &Machine{
		config: config, db: db, envelope: envelope, started: now, nextReport: now,
		demand: newDemand(config.Period), asks: newAsks(),
	}
	m.downlink.pacer = pacer{rate: config.Rate, free: now}
	return m, m.loadWindow()
}

// Receive takes a datagram from the uplink. It does not keep the payload.
func (m *Machine) Receive(now model.Instant, d model.Datagram) {
	m.stats.ReceivedBytes += uint64(len(d.Payload))
	from, message, err := m.envelope.Unwrap(d.Payload)
	if err == nil && addressee(message) != m.envelope.Session() {
		err = wire.Misdirected
	}
	if err != nil {
		m.stats.Rejected.Count(err)
		return
	}
	m.stats.Received[message.Kind()]++
	switch message := message.(type) {
	case *wire.Request:
		m.request(now, d.Peer, message)
	case *wire.Probe:
		m.echo(now, d.Peer, from, message.Question)
	case *wire.Interest:
		for _, key := range message.Keys {
			m.demand.confirm(now, key)
		}
	case *wire.Resend:
		m.downlink.transfers.resend(message)
	}
}

// addressee is 0, which no session is, for messages that only stations send.
func addressee(message wire.Message) wire.SessionID {
	switch message := message.(type) {
	case *wire.Request:
		return message.To
	case *wire.Probe:
		return message.To
	case *wire.Interest:
		return message.To
	case *wire.Resend:
		return message.To
	}
	return 0
}

// Tick does what is due.
func (m *Machine) Tick(now model.Instant) Output {
	if now >= m.nextReport {
		m.report(now)
		if m.nextReport = m.nextReport.Add(m.config.Period); m.nextReport <= now {
			m.nextReport = now.Add(m.config.Period)
		}
	}
	m.releaseHeld(now)
	m.asks.undefer(now)
	out := Output{Send: m.drain(now), Wake: min(m.nextReport, m.asks.nextDeferred())}
	if m.hasMoreToSend() {
		out.Wake = min(out.Wake, max(now, m.downlink.pacer.free))
	}
	out.Err, m.err = m.err, nil
	return out
}

// dated returns the head, and a stamp that vouches for it. round is how the
// time of sending becomes milliseconds.
func (m *Machine) dated(now model.Instant, round func(time.Duration) wire.Millis) (versioning.Head, wire.Stamp) {
	complete := m.db.CompleteAt(now) // before the head is read, as CompleteAt demands
	stamp := wire.Stamp{Sent: round(now.Sub(m.started))}
	stamp.Lag = wire.CeilMillis(m.started.Add(stamp.Sent.Duration()).Sub(complete))
	return m.db.Head(), stamp
}

func (m *Machine) echo(now model.Instant, peer model.Address, asker wire.SessionID, question wire.Question) {
	head, stamp := m.dated(now, wire.CeilMillis)
	echo := &wire.Echo{
		To: asker, Question: question, Head: head.Snapshot, Stamp: stamp,
		Station: wire.Profile{
			Name: m.config.Name, Scheme: m.config.Scheme.Code(),
			Period: wire.CeilMillis(m.config.Period), Rate: uint64(m.config.Rate),
		},
	}
	lineage, known := head.LineageAt(question.Version)
	switch {
	case known && lineage == question.Lineage:
		echo.Relation = wire.Continues
	case question.Lineage.History == head.Lineage.History && question.Version > head.Version:
		echo.Relation = wire.Behind
	}
	m.sendControl(peer, echo)
}
