package peerlog

import (
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// limitRetransmission gives a connection up when data stays unacknowledged.
// TCP would back off for minutes, and so prolong a partition that has healed.
func limitRetransmission(_, _ string, conn syscall.RawConn) error {
	const limit = 6 * time.Second
	return conn.Control(func(fd uintptr) {
		_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_USER_TIMEOUT, int(limit.Milliseconds())) // the call has its own timeout too
	})
}
