// Package device drives the unit logic with real sockets, a real clock and a
// real disk. The root package is its public face.
package device

import (
	"cmp"
	"errors"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"cellcache/internal/cache"
	"cellcache/internal/clock"
	"cellcache/internal/link"
	"cellcache/internal/model"
	"cellcache/internal/transport"
	"cellcache/internal/unit"
)

// Default capacity of a cache.
const (
	DefaultCacheItems = 100_000
	DefaultCacheBytes = 64 << 20
)

// DefaultClockSkew is about what NTP keeps to over the internet.
const DefaultClockSkew = 50 * time.Millisecond

// Config is described by the root package's Config.
type Config struct {
	Groups, Ifaces, Stations []string
	Keepalive                time.Duration
	link.Security
	DataDir          string
	Limits           cache.Limits
	Policy           string
	FollowAnyHistory bool
	ClockSkew        time.Duration
	RequireUplink    bool
	DatagramBytes    int
	ReceiveBuffer    int
	Log              *zap.Logger
	// InRange, if not nil, says whether a link carries a datagram just now. It
	// lets the demo take a unit out of range without touching the host's network.
	InRange func(model.LinkID) bool
}

// cells has no default group if there is a station to call.
func (c Config) cells() (cells []transport.Cell, err error) {
	if len(c.Stations) == 0 || len(c.Groups)+len(c.Ifaces) > 0 {
		if cells, err = link.Cells(c.Groups, c.Ifaces); err != nil {
			return nil, err
		}
	}
	for _, address := range c.Stations {
		cell, err := transport.StationAt(address)
		if err != nil {
			return nil, err
		}
		cells = append(cells, cell)
	}
	return cells, nil
}

// Device is a running unit. It is safe for concurrent use.
type Device struct {
	log     *zap.Logger
	clock   *clock.Clock
	alarm   *clock.Alarm
	conn    *transport.Conn
	inRange func(model.LinkID) bool
	served  chan struct{}
	closed  atomic.Bool
	tally   tally

	mu      sync.Mutex
	machine *unit.Machine
	disk    *disk
	waiting map[unit.ReadID]chan<- unit.Done
}

// Open starts a unit.
func Open(config Config) (*Device, error) {
	d := &Device{
		log: cmp.Or(config.Log, zap.NewNop()), clock: clock.New(0), inRange: config.InRange,
		served: make(chan struct{}), waiting: map[unit.ReadID]chan<- unit.Done{},
	}
	d.tally.init()
	if err := d.open(config); err != nil {
		if d.conn != nil {
			err = errors.Join(err, d.conn.Close())
		}
		return nil, errors.Join(err, d.disk.close())
	}
	d.alarm = d.clock.NewAlarm(func() { d.step(func(model.Instant) {}) })
	d.alarm.Set(d.clock.Now()) // a station that is reached by unicast sends nothing until it is called
	go func() {
		defer close(d.served)
		d.conn.Serve(d.receive)
	}()
	return d, nil
}

// open touches the disk last, so that a wrong call leaves nothing behind.
func (d *Device) open(config Config) error {
	cells, err := config.cells()
	if err != nil {
		return err
	}
	key, err := config.Key(link.AreOnLoopback(cells))
	if err != nil {
		return err
	}
	envelope, err := link.NewSession(key, config.DatagramBytes)
	if err != nil {
		return err
	}
	settings := unit.Config{
		Limits:           cache.Limits{Items: cmp.Or(config.Limits.Items, DefaultCacheItems), Bytes: cmp.Or(config.Limits.Bytes, DefaultCacheBytes)},
		FollowAnyHistory: config.FollowAnyHistory,
		Keepalive:        config.Keepalive,
		Random:           rand.New(rand.NewPCG(rand.Uint64(), rand.Uint64())),
	}
	for i, cell := range cells {
		if cell.Station() != "" {
			settings.Call = append(settings.Call, model.Address{Link: model.LinkID(i)})
		}
	}
	if config.ClockSkew < 0 {
		return errors.New("the clock skew cannot be negative")
	}
	if !config.RequireUplink {
		settings.Wall, settings.ClockSkew = d.clock.Wall, cmp.Or(config.ClockSkew, DefaultClockSkew)
	}
	if settings.Policy, err = cache.NewPolicy(cmp.Or(config.Policy, cache.DefaultPolicy), settings.Limits); err != nil {
		return err
	}
	if d.conn, err = transport.OpenUnit(cells, transport.Options{ReceiveBuffer: config.ReceiveBuffer, Log: d.log}); err != nil {
		return err
	}
	if config.DataDir != "" {
		if d.disk, err = openDisk(config.DataDir, d.clock, d.log); err != nil {
			return err
		}
		settings.Keeper = d.disk.keeper
	}
	d.machine, err = unit.New(settings, envelope, d.clock.Now())
	return err
}

func (d *Device) receive(batch []model.Datagram) {
	d.step(func(now model.Instant) {
		for _, datagram := range batch {
			if d.carries(datagram) {
				d.machine.Receive(now, datagram)
			}
		}
	})
}

func (d *Device) carries(datagram model.Datagram) bool {
	return d.inRange == nil || d.inRange(datagram.Peer.Link)
}

// step lets act at the machine, then ticks it and carries out the result. It
// does nothing once the device is closed.
func (d *Device) step(act func(now model.Instant)) {
	d.mu.Lock()
	if d.closed.Load() {
		d.mu.Unlock()
		return
	}
	now := d.clock.Now()
	act(now)
	out := d.machine.Tick(now)
	for _, done := range out.Done {
		d.waiting[done.ID] <- done
		delete(d.waiting, done.ID)
	}
	d.mu.Unlock()

	d.alarm.Set(out.Wake)
	if send := slices.DeleteFunc(out.Send, func(datagram model.Datagram) bool { return !d.carries(datagram) }); len(send) > 0 {
		d.conn.Send(send)
	}
	for _, notice := range out.Notices {
		d.report(notice)
	}
}

func (d *Device) report(notice unit.Notice) {
	level := zap.WarnLevel
	if notice.Kind == unit.StationFollowed || notice.Kind == unit.StationBack {
		level = zap.InfoLevel
	}
	d.log.Log(level, string(notice.Kind), zap.String("station", notice.Station), zap.Stringer("address", notice.Address.AddrPort))
}

// Close ends the reads that wait, saves the cache and releases everything.
func (d *Device) Close() error {
	d.mu.Lock()
	if d.closed.Swap(true) {
		d.mu.Unlock()
		return nil
	}
	for id, waiter := range d.waiting {
		d.machine.Cancel(d.clock.Now(), id)
		waiter <- unit.Done{Err: ErrClosed}
	}
	d.machine.Save()
	err := d.disk.close()
	d.mu.Unlock()

	d.alarm.Stop()
	err = errors.Join(err, d.conn.Close())
	<-d.served
	return err
}
