// Package stationd drives the station logic with real sockets, a real clock and
// a real disk, and serves its HTTP API. mss is this plus flags.
package stationd

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"cellcache/internal/clock"
	"cellcache/internal/kv"
	"cellcache/internal/link"
	"cellcache/internal/model"
	"cellcache/internal/station"
	"cellcache/internal/transport"
	"cellcache/internal/versioning"
	"cellcache/internal/wire"
)

const (
	storeFileName = "station.db"
	// minRetain gives a slow read time to finish at the snapshot that it pinned.
	minRetain  = 5 * time.Second
	pruneEvery = time.Second
)

// Config is a station's settings. Zero values are defaults, except in station.Config and DataDir.
type Config struct {
	station.Config
	DataDir      string
	Group, Iface string
	Uplink       netip.AddrPort
	link.Security
	// Token guards writes and backups. Without one they are open only to
	// clients on loopback, unless Insecure is set.
	Token string
	// Retain is how long replaced versions are kept; by default twice the window.
	Retain        time.Duration
	DatagramBytes int
	Sockets       transport.Options
	Log           *zap.Logger
}

// Station is a running station.
type Station struct {
	config Config
	log    *zap.Logger
	clock  *clock.Clock
	alarm  *clock.Alarm
	conn   *transport.Conn
	file   *kv.File
	db     database
	writes writeTally

	stop    context.CancelFunc
	workers sync.WaitGroup

	mu      sync.Mutex
	machine *station.Machine
	closed  atomic.Bool
	// sending keeps datagrams in the order that the machine made them.
	sending sync.Mutex
}

// database is a log and its store, as the machine wants them.
type database struct {
	*versioning.Store
	log versioning.Log
}

func (d database) CompleteAt(now model.Instant) model.Instant { return d.log.CompleteAt(now) }

// Open starts a station.
func Open(config Config) (*Station, error) {
	config.Retain = cmp.Or(config.Retain, max(2*config.Window, minRetain))
	s := &Station{config: config, log: cmp.Or(config.Log, zap.NewNop()), writes: newWriteTally()}
	if err := s.open(); err != nil {
		return nil, errors.Join(err, s.release())
	}
	var ctx context.Context
	ctx, s.stop = context.WithCancel(context.Background())
	s.alarm = s.clock.NewAlarm(func() { s.step(nil) })
	s.workers.Go(func() { s.conn.Serve(s.step) })
	s.workers.Go(func() { s.followStore(ctx) })
	s.workers.Go(func() { s.prune(ctx) })
	head := s.db.Head()
	s.log.Info("station open", zap.String("scheme", config.Scheme.Name()), zap.Stringer("uplink", s.conn.LocalAddr()),
		zap.Stringer("history", head.Lineage.History), zap.Stringer("snapshot", head.Version), zap.Uint64("items", head.Items))
	return s, nil
}

// open touches the disk last, so that a wrong call leaves nothing behind.
func (s *Station) open() error {
	if err := s.config.Check(); err != nil {
		return err
	}
	if s.config.DataDir == "" {
		return errors.New("--data is empty: a station needs a directory for its database")
	}
	if s.config.Retain < s.config.Window {
		return fmt.Errorf("old versions must be retained (%v) for at least the window (%v)", s.config.Retain, s.config.Window)
	}
	envelope, err := s.openCell()
	if err != nil {
		return err
	}
	if err := s.openDatabase(); err != nil {
		return err
	}
	s.machine, err = station.New(s.config.Config, s.db, envelope, s.clock.Now())
	return err
}

func (s *Station) openCell() (*wire.Envelope, error) {
	config := &s.config
	cells, err := link.Cells([]string{config.Group}, []string{config.Iface})
	if err != nil {
		return nil, err
	}
	key, err := config.Key(cells)
	if err != nil {
		return nil, err
	}
	envelope, err := link.NewSession(key, config.DatagramBytes)
	if err != nil {
		return nil, err
	}
	config.Sockets.Log = s.log
	s.conn, err = transport.OpenStation(cells[0], config.Uplink, config.Sockets)
	return envelope, err
}

func (s *Station) openDatabase() (err error) {
	if s.file, err = kv.Open(filepath.Join(s.config.DataDir, storeFileName)); err == nil {
		s.db.Store, err = versioning.OpenStore(s.file, versioning.RandomID[model.HistoryID]())
	}
	if errors.Is(err, kv.ErrDamaged) {
		return fmt.Errorf("%w; it was left as it is: move it aside and use 'cellcache restore'", err)
	} else if err != nil {
		return err
	}
	s.clock = clock.New(s.db.Head().At)
	log, err := versioning.OpenEmbedded(s.db.Store, s.clock.Now)
	if err == nil {
		s.db.log = log
	}
	return err
}

// step gives the machine what has arrived, ticks it and carries out the result.
func (s *Station) step(received []model.Datagram) {
	s.mu.Lock()
	if s.closed.Load() {
		s.mu.Unlock()
		return
	}
	now := s.clock.Now()
	for _, datagram := range received {
		s.machine.Receive(now, datagram)
	}
	out := s.machine.Tick(now)
	s.sending.Lock()
	s.mu.Unlock()
	s.conn.Send(out.Send)
	s.sending.Unlock()

	s.alarm.Set(out.Wake)
	if out.Err != nil {
		s.storeFailed("cannot read the database", out.Err)
	}
}

// followStore ticks at the start, and whenever held requests may have become answerable.
func (s *Station) followStore(ctx context.Context) {
	for ctx.Err() == nil {
		changed := s.db.Changed()
		s.step(nil)
		select {
		case <-changed:
		case <-ctx.Done():
		}
	}
}

func (s *Station) prune(ctx context.Context) {
	ticker := time.NewTicker(pruneEvery)
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
		case <-ctx.Done():
			return
		}
		for more := true; more && ctx.Err() == nil; {
			var err error
			if more, err = s.db.Prune(s.clock.Now().Add(-s.config.Retain)); err != nil {
				s.storeFailed("cannot prune old versions", err)
				break
			}
		}
	}
}

func (s *Station) storeFailed(what string, err error) {
	s.writes.storeErrors.Inc()
	s.log.Error(what, zap.Error(err))
}

// Close finishes the writes that are queued and releases everything.
func (s *Station) Close() error {
	s.mu.Lock()
	wasClosed := s.closed.Swap(true)
	s.mu.Unlock()
	if wasClosed {
		return nil
	}
	s.stop()
	s.alarm.Stop()
	return s.release()
}

func (s *Station) release() (err error) {
	if s.conn != nil {
		err = s.conn.Close()
	}
	s.workers.Wait()
	if s.db.log != nil {
		err = errors.Join(err, s.db.log.Close())
	}
	if s.file != nil {
		err = errors.Join(err, s.file.Close())
	}
	return err
}
