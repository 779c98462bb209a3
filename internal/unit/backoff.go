package unit

import (
	"math"
	"math/rand/v2"
	"time"

	"cellcache/internal/wire"
)

const (
	minTimeout = 40 * time.Millisecond
	maxTimeout = 5 * time.Second
	// On a radio link most silence is loss and not congestion, so the pause
	// grows slowly, and no further than maxPause unless the link itself is slow.
	growth    = 1.5
	maxPause  = time.Second
	maxSpread = 100 * time.Millisecond
)

// backoff decides how long to wait before asking, and before asking again.
type backoff struct {
	random    *rand.Rand
	roundTrip time.Duration
	rate      uint64 // of the station's downlink
}

// observe believes a short round trip sooner than a long one, which may be a fluke.
func (b *backoff) observe(roundTrip time.Duration) {
	switch {
	case b.roundTrip == 0:
		b.roundTrip = roundTrip
	case roundTrip < b.roundTrip:
		b.roundTrip -= (b.roundTrip - roundTrip) / 2
	default:
		b.roundTrip += (roundTrip - b.roundTrip) / 8
	}
}

// timeout is how long an answer may take before it is presumed lost.
func (b *backoff) timeout() time.Duration {
	timeout := max(minTimeout, 2*min(b.roundTrip, maxTimeout))
	if b.rate > 0 {
		timeout += time.Duration(2 * wire.DefaultDatagramBytes * uint64(time.Second) / b.rate)
	}
	return min(timeout, maxTimeout)
}

// jitter draws a factor for pause. What is sent together shares one, so that it
// is retried together too.
func (b *backoff) jitter() float64 { return 1 + b.random.Float64()/2 }

// pause is the wait that follows a try, after so many earlier ones.
func (b *backoff) pause(earlier int, jitter float64) time.Duration {
	timeout := float64(b.timeout())
	return time.Duration(jitter * min(timeout*math.Pow(growth, float64(min(earlier, 32))), max(float64(maxPause), 4*timeout)))
}

// spread delays a reaction to something that the whole cell heard.
func (b *backoff) spread(period time.Duration) time.Duration {
	return b.upTo(min(period/10, maxSpread))
}

func (b *backoff) upTo(limit time.Duration) time.Duration {
	return time.Duration(b.random.Int64N(int64(limit) + 1))
}

// isChosen comes true once in 8^rarity times.
func (b *backoff) isChosen(rarity uint8) bool {
	return rarity == 0 || b.random.IntN(1<<(3*rarity)) == 0
}
