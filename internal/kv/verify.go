package kv

import (
	"encoding/binary"
	"fmt"
	"hash/fnv"
	"os"

	bolt "go.etcd.io/bbolt"
)

// Where bbolt keeps the fields of a meta page, and their checksum.
const (
	metaStart    = 16
	metaChecksum = metaStart + 56
	metaEnd      = metaChecksum + 8
)

func (f *File) verify() error {
	return guard(f.path, func() error {
		if err := f.verifyMetaPages(); err != nil {
			return err
		}
		return f.db.View(func(tx *bolt.Tx) error {
			// Records first: Check runs in a goroutine where a memory fault is fatal.
			if err := f.verifyRecords(tx); err != nil {
				return err
			}
			var first error
			for err := range tx.Check() {
				if first == nil {
					first = damaged(f.path, err.Error())
				}
			}
			return first
		})
	})
}

// verifyMetaPages wants both intact. Given one, bbolt silently falls back on
// the other, which may undo the last acknowledged commit. A crash cannot tear
// one, since its fields lie within a single sector.
func (f *File) verifyMetaPages() error {
	file, err := os.Open(f.path)
	if err != nil {
		return err
	}
	defer func() { _ = file.Close() }()
	for page := range 2 {
		var meta [metaEnd]byte
		if _, err := file.ReadAt(meta[:], int64(page*f.db.Info().PageSize)); err != nil {
			return damaged(f.path, err.Error())
		}
		sum := fnv.New64a()
		sum.Write(meta[metaStart:metaChecksum])
		if sum.Sum64() != binary.NativeEndian.Uint64(meta[metaChecksum:]) {
			return damaged(f.path, fmt.Sprintf("meta page %d fails its checksum", page))
		}
	}
	return nil
}

func (f *File) verifyRecords(tx *bolt.Tx) error {
	bucket := tx.Bucket(bucketName)
	if bucket == nil {
		return damaged(f.path, "it holds no cellcache data")
	}
	var count uint64
	fileReader{bucket}.Scan(nil, nil, func(_, _ []byte) bool {
		count++
		return count <= bucket.Sequence()
	})
	if count != bucket.Sequence() {
		return damaged(f.path, fmt.Sprintf("it should hold %d records and does not", bucket.Sequence()))
	}
	return nil
}
