package device

import (
	"errors"
	"os"
	"path/filepath"

	"go.uber.org/zap"

	"cellcache/internal/cachefile"
	"cellcache/internal/clock"
	"cellcache/internal/kv"
	"cellcache/internal/pack"
)

const cacheFileName = "cache.db"

// disk is the saved cache. The station has all that is in it, so a file that
// cannot be trusted is thrown away and the unit carries on.
type disk struct {
	path   string
	file   *kv.File // nil once discarded
	keeper *cachefile.File
}

func openDisk(dir string, c *clock.Clock, log *zap.Logger) (*disk, error) {
	d := &disk{path: filepath.Join(dir, cacheFileName)}
	open := func() (err error) {
		if d.file, err = kv.Open(d.path); err != nil {
			return err
		}
		d.keeper, err = cachefile.Open(d.file, cachefile.Clock{Now: c.Now, Mark: clock.Mark}, func(cause error) {
			log.Error("cannot save the cache; it will not survive a restart", zap.Error(errors.Join(cause, d.discard())))
		})
		return err
	}
	err := open()
	if errors.Is(err, kv.ErrDamaged) || errors.Is(err, pack.ErrMalformed) {
		log.Warn("the saved cache is damaged; starting with an empty one", zap.Error(err))
		if err = d.discard(); err == nil {
			err = open()
		}
	}
	return d, err
}

func (d *disk) discard() error { return errors.Join(d.close(), os.Remove(d.path)) }

func (d *disk) isSaving() bool { return d != nil && d.file != nil }

func (d *disk) close() error {
	if !d.isSaving() {
		return nil
	}
	file := d.file
	d.file = nil
	return file.Close()
}
