package transport

import (
	"net/netip"
	"sync"
	"time"
)

// maxSenders is within the 10 sources that Linux by default lets a socket name.
const maxSenders = 8

// senders remembers the last few addresses that were heard on a group.
type senders struct {
	mu    sync.Mutex
	heard [maxSenders]struct {
		addr netip.Addr
		at   time.Time
	}
}

func (s *senders) note(addr netip.Addr, now time.Time) {
	s.mu.Lock()
	defer s.mu.Unlock()
	replace := 0
	for i, sender := range s.heard {
		if sender.addr == addr {
			replace = i
			break
		}
		if sender.at.Before(s.heard[replace].at) {
			replace = i
		}
	}
	s.heard[replace].addr, s.heard[replace].at = addr, now
}

func (s *senders) since(t time.Time) []netip.Addr {
	s.mu.Lock()
	defer s.mu.Unlock()
	var addrs []netip.Addr
	for _, sender := range s.heard {
		if sender.at.After(t) {
			addrs = append(addrs, sender.addr)
		}
	}
	return addrs
}
