package transport

import (
	"testing"
	"time"
)

func TestThrottleAdmitsOneWarningAnIntervalAndCountsTheRest(t *testing.T) {
	var th throttle
	start := time.Unix(1, 0)
	for _, step := range []struct {
		after      time.Duration
		ok         bool
		suppressed uint64
	}{{0, true, 0}, {0, false, 0}, {warningInterval - 1, false, 0}, {warningInterval, true, 2}, {2 * warningInterval, true, 0}} {
		if suppressed, ok := th.admit(start.Add(step.after)); ok != step.ok || suppressed != step.suppressed {
			t.Errorf("got %v and %d, want %+v", ok, suppressed, step)
		}
	}
}
