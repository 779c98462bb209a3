package load

import (
	"context"
	"sync"
	"time"

	"golang.org/x/time/rate"
)

// maxInFlight bounds the requests of one stream that wait at once.
const maxInFlight = 16

// atRate calls do so many times a second, without waiting for earlier calls
// until too many are under way. It returns when ctx has ended and they have.
func atRate(ctx context.Context, perSecond float64, do func()) {
	if perSecond <= 0 {
		return
	}
	limiter := rate.NewLimiter(rate.Limit(perSecond), 1+int(perSecond/100))
	var calls sync.WaitGroup
	for range maxInFlight {
		calls.Go(func() {
			for pause(ctx, limiter.Reserve().Delay()) {
				do()
			}
		})
	}
	calls.Wait()
}

// pause reports whether the whole of d passed before ctx ended.
func pause(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
		return ctx.Err() == nil
	case <-ctx.Done():
		return false
	}
}
