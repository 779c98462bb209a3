package cellcache

import (
	"time"

	"cellcache/internal/model"
	"cellcache/internal/unit"
)

// ReadOption says how fresh a read must be. Of several, all must be met.
type ReadOption struct {
	limitsAge  bool
	maxAge     time.Duration
	minVersion Version
}

// MaxAge asks for a snapshot that holds every write acknowledged more than d
// before the read began.
func MaxAge(d time.Duration) ReadOption { return ReadOption{limitsAge: true, maxAge: max(0, d)} }

// AnyAge accepts whatever snapshot the unit has, so that cached keys can be read
// offline. [Snapshot.Age] tells how old it is.
func AnyAge() ReadOption { return MaxAge(model.Forever) }

// NextReport waits for a report made after the read began, and so sees every
// write acknowledged before then.
func NextReport() ReadOption { return MaxAge(0) }

// MinVersion asks for a snapshot at or after v. Pass the version of a write to read it back.
func MinVersion(v Version) ReadOption { return ReadOption{minVersion: v} }

func freshnessOf(options []ReadOption) unit.Freshness {
	freshness := unit.Freshness{MaxAge: unit.DefaultAge}
	for _, option := range options {
		if option.limitsAge && (freshness.MaxAge == unit.DefaultAge || option.maxAge < freshness.MaxAge) {
			freshness.MaxAge = option.maxAge
		}
		freshness.MinVersion = max(freshness.MinVersion, model.Version(option.minVersion))
	}
	return freshness
}
