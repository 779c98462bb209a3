package main

import (
	"time"

	"cellcache"
)

// unitReader is a unit of the library.
type unitReader struct{ *cellcache.Unit }

func (u unitReader) await(m mark) error {
	_, _, err := u.Read(background, nil, cellcache.MinVersion(cellcache.Version(m)))
	return err
}

func (u unitReader) listen(m mark) error {
	for mark(u.Status().Snapshot.Version) < m {
		time.Sleep(20 * time.Millisecond)
	}
	return nil
}

func (u unitReader) get(key string) (value string, isHit bool, err error) {
	item, _, err := u.Get(background, key)
	return item.Value, item.Hit, err
}

func (u unitReader) getAll(all items) (hits int, err error) {
	got, _, err := u.Read(background, all.keys)
	for i, item := range got {
		if err := all.check(i, item.Value); err != nil {
			return 0, err
		}
		if item.Hit {
			hits++
		}
	}
	return hits, err
}

func (u unitReader) close() { _ = u.Close() }
