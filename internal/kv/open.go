package kv

import (
	"errors"
	"fmt"
	"io/fs"
	"math/bits"
	"os"
	"path/filepath"
	"runtime"
	"syscall"
	"time"

	bolt "go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"
)

const (
	// lockWait lets a predecessor that was just killed finish dying.
	lockWait = time.Second
	growStep = 1 << 20
)

// Open opens the file at path, creating it and its directory if need be. It
// reads all of the file, and refuses it, unchanged, if any of it is damaged.
func Open(path string) (*File, error) {
	if _, err := os.Stat(path); errors.Is(err, fs.ErrNotExist) {
		if err := Create(path, func(DB) error { return nil }); err != nil && !errors.Is(err, fs.ErrExist) {
			return nil, err
		}
	}
	if info, err := os.Stat(path); err != nil {
		return nil, err
	} else if info.Size() == 0 {
		return nil, damaged(path, "it is empty") // bbolt would take it for a new database
	}
	f, err := open(path)
	if err != nil {
		return nil, err
	}
	if err := f.verify(); err != nil {
		return nil, errors.Join(err, f.Close())
	}
	return f, nil
}

// Create makes a new file at path with what fill writes. The file appears whole
// or not at all, and never replaces another.
func Create(path string, fill func(DB) error) error {
	dir := filepath.Dir(path)
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	temp, err := os.CreateTemp(dir, filepath.Base(path)+".new-*")
	if err != nil {
		return explainFull(path, err)
	}
	defer func() { _ = os.Remove(temp.Name()) }()
	if err := temp.Close(); err != nil {
		return err
	}
	f, err := open(temp.Name())
	if err != nil {
		return err
	}
	err = f.db.Update(func(tx *bolt.Tx) error {
		_, err := tx.CreateBucket(bucketName)
		return err
	})
	if err == nil {
		err = fill(f)
	}
	if err = errors.Join(explainFull(path, err), f.Close()); err != nil {
		return err
	}
	if err := install(temp.Name(), path); err != nil {
		return err
	}
	syncDir(dir)
	syncDir(filepath.Dir(dir))
	return nil
}

// install prefers a link, which cannot replace a file; FAT has only rename.
func install(from, to string) error {
	if err := os.Link(from, to); err == nil || errors.Is(err, fs.ErrExist) {
		return err
	}
	return os.Rename(from, to)
}

// syncDir does what it can: not every system lets a directory be synced.
func syncDir(dir string) {
	if d, err := os.Open(dir); err == nil {
		_ = d.Sync()
		_ = d.Close()
	}
}

func open(path string) (*File, error) {
	f := &File{path: path}
	var handle *os.File
	options := &bolt.Options{
		Timeout:         lockWait,
		FreelistType:    bolt.FreelistMapType,
		InitialMmapSize: addressSpace(),
		NoStatistics:    true,
		OpenFile: func(name string, flag int, mode os.FileMode) (_ *os.File, err error) {
			handle, err = os.OpenFile(name, flag, mode)
			return handle, err
		},
	}
	err := guard(path, func() (err error) {
		f.db, err = bolt.Open(path, 0o600, options)
		return err
	})
	var system *fs.PathError
	switch {
	case err == nil:
		f.db.AllocSize = growStep
		return f, nil
	case errors.Is(err, bolterrors.ErrTimeout):
		return nil, fmt.Errorf("%s is %w; stop that one or choose another directory", path, ErrLocked)
	case errors.Is(err, ErrDamaged):
		_ = handle.Close() // the panic skipped bbolt's own cleanup
		return nil, err
	case errors.As(err, &system), errors.As(err, new(syscall.Errno)):
		return nil, explainFull(path, err)
	}
	return nil, damaged(path, err.Error())
}

// addressSpace is mapped ahead, because remapping waits for every open View
// and a backup holds one for long. Windows would grow the file to match.
func addressSpace() int {
	if bits.UintSize < 64 || runtime.GOOS == "windows" {
		return 0
	}
	return 1 << (bits.UintSize/2 + 2) // 16 GiB
}
