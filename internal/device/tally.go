package device

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/puzpuzpuz/xsync/v4"

	"cellcache/internal/metric"
	"cellcache/internal/unit"
)

// tally counts reads. One that is answered at once touches only a striped
// counter: timing it would take longer than the read.
type tally struct {
	instantHits  *xsync.Counter
	extraKeyHits *xsync.Counter // keys of those reads, beyond one each

	mu sync.Mutex
	Reads
	waits    []uint64 // by bucket
	waitedIn float64  // seconds
}

// Reads counts reads by how they ended, and the keys of those that were answered.
type Reads struct {
	Hits, Misses, Timeouts, Cancelled, Refused uint64
	KeyHits, KeyMisses                         uint64
}

func (t *tally) init() {
	t.instantHits, t.extraKeyHits, t.waits = xsync.NewCounter(), xsync.NewCounter(), make([]uint64, len(metric.LatencyBuckets)+1)
}

func (t *tally) queued(answer unit.Answer, err error, took time.Duration) {
	var fetched uint64
	for _, item := range answer.Items {
		if !item.Hit {
			fetched++
		}
	}
	bucket, _ := slices.BinarySearch(metric.LatencyBuckets, took.Seconds())
	t.mu.Lock()
	defer t.mu.Unlock()
	t.waits[bucket]++
	t.waitedIn += took.Seconds()
	t.KeyMisses += fetched
	t.KeyHits += uint64(len(answer.Items)) - fetched
	switch {
	case errors.Is(err, context.DeadlineExceeded):
		t.Timeouts++
	case errors.Is(err, context.Canceled), errors.Is(err, ErrClosed):
		t.Cancelled++
	case err != nil:
		t.Refused++
	case fetched > 0:
		t.Misses++
	default:
		t.Hits++
	}
}

func (t *tally) read() (Reads, metric.Latencies) {
	instant := uint64(t.instantHits.Value())
	t.mu.Lock()
	defer t.mu.Unlock()
	reads, latencies := t.Reads, metric.Latencies{Counts: slices.Clone(t.waits), Seconds: t.waitedIn}
	reads.Hits += instant
	reads.KeyHits += instant + uint64(t.extraKeyHits.Value())
	latencies.Counts[0] += instant
	return reads, latencies
}
