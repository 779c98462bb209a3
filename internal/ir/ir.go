// Package ir holds the invalidation report schemes. Each is a way to tell units
// what to drop so that their snapshots can move forward to the station's ctnc.
package ir

import (
	"fmt"
	"strings"
	"time"

	"cellcache/internal/model"
	"cellcache/internal/wire"
)

// MaxUpdates bounds the updates that one report covers.
const MaxUpdates = 1 << 18

// Scheme writes and reads the body of a report. Those that the daemons offer hold no state.
type Scheme interface {
	Name() string
	Code() wire.SchemeCode
	// AllowsPartial reports whether a report may leave out the items that its station does not hold.
	AllowsPartial() bool
	// Encode describes the window.
	Encode(w Window) []byte
	// Decode says what report means for a cache at the snapshot, whose version
	// is at least report.From and less than report.Ctnc.
	Decode(report *wire.Report, at model.Snapshot) (Invalidation, error)
}

// Invalidation takes a cache to a report's ctnc.
type Invalidation struct {
	Stale    []model.ItemID // may repeat
	Position model.Position // of the ctnc, if the scheme tells
	// All means that the report does not reach the cache after all.
	All bool
	// IsLoose means that some of Stale may have changed only before the cache's version.
	IsLoose bool
}

var schemes = []Scheme{Auto{}, Ctnc{}, SN{MaxSerial: DefaultMaxSerial}, TS{}, AT{}, BS{}}

// Reach is how far back the scheme's reports go, given the window that was asked for.
func Reach(scheme Scheme, window time.Duration) time.Duration {
	if own, ok := scheme.(interface{ Reach() time.Duration }); ok {
		return own.Reach()
	}
	return window
}

// NeedsCountedIDs reports whether the scheme is of no use where items are named by hash.
func NeedsCountedIDs(scheme Scheme) bool { return scheme == BS{} }

// Names lists the schemes in which a station can report to a whole cell.
func Names() []string {
	names := make([]string, len(schemes))
	for i, scheme := range schemes {
		names[i] = scheme.Name()
	}
	return names
}

// ByName finds a scheme by the name that users know.
func ByName(name string) (Scheme, error) {
	for _, scheme := range schemes {
		if scheme.Name() == name {
			return scheme, nil
		}
	}
	return nil, fmt.Errorf("there is no scheme %q: choose one of %s", name, strings.Join(Names(), ", "))
}

// ByCode finds a scheme by its number on the wire.
func ByCode(code wire.SchemeCode) (Scheme, bool) {
	if code == (VS{}).Code() {
		return VS{}, true
	}
	for _, scheme := range schemes {
		if scheme.Code() == code {
			return scheme, true
		}
	}
	return nil, false
}
