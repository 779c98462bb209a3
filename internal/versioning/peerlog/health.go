package peerlog

import (
	"errors"
	"slices"

	"go.uber.org/zap"

	"cellcache/internal/versioning"
	"cellcache/internal/versioning/peer"
)

// Health implements versioning.Replicated.
func (l *Log) Health() versioning.Health {
	l.mu.Lock()
	defer l.mu.Unlock()
	health := l.machine.Health(l.now())
	for i, partner := range health.Partners {
		if err := l.failures[partner.Name]; err != nil && !partner.Up && !errors.Is(err, errCopying) {
			health.Partners[i].Problem += ": " + err.Error()
		}
	}
	return health
}

// logChanges logs what differs from the health last logged, and returns the new one.
func (l *Log) logChanges(logged versioning.Health) versioning.Health {
	health := l.Health()
	switch health.Problem {
	case logged.Problem:
	case "":
		l.log.Info("in step with all members")
	default:
		l.log.Warn("not in step with all members", zap.String("problem", health.Problem))
	}
	// Before that, every peer is silent or empty as a matter of course.
	if l.now().Sub(l.started) <= peer.Silence {
		health.Partners = nil
	}
	for _, p := range health.Partners {
		isLogged := slices.ContainsFunc(logged.Partners, func(old versioning.Partner) bool { return old.Name == p.Name && old.Problem == p.Problem })
		if !p.Up && !isLogged {
			l.log.Warn("a peer is not up", zap.String("peer", p.Name), zap.String("problem", p.Problem))
		}
	}
	return health
}
