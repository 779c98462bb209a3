// Package cellcache is a cache for devices on a thin, shared and unreliable
// link. It is the unit of the mu daemon, as a library.
//
// A [Unit] listens to a station's multicast reports and keeps a subset of the
// database as it stood at one version. Every read, of one key or of many, is
// answered from one such snapshot and says how old that may be. A read that
// starts after another has returned never sees an earlier snapshot, unless the
// database itself was replaced.
//
// By default a read accepts a snapshot that is up to four report periods old. If
// the unit has none, or lacks a key, the read waits until its context ends.
// [MaxAge], [AnyAge], [NextReport] and [MinVersion] ask for something else.
//
// Units only read. Writes go to a station's HTTP API.
package cellcache
