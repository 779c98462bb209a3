//go:build !linux

package transport

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"runtime"
	"time"
)

// writeTimeout is short because the sender tries again after it.
const writeTimeout = 5 * time.Millisecond

func listenUnicast(local netip.AddrPort) (*net.UDPConn, error) {
	network := "udp6"
	if local.Addr().Is4() {
		network = "udp4"
	}
	return net.ListenUDP(network, net.UDPAddrFromAddrPort(local))
}

// listenGroup relies on package net: given any multicast address, it binds to
// the wildcard and shares the port in the way that the system wants.
func listenGroup(group netip.AddrPort) (*net.UDPConn, error) {
	if group.Addr().Is4() {
		return net.ListenUDP("udp4", &net.UDPAddr{IP: net.IPv4allsys, Port: int(group.Port())})
	}
	return net.ListenUDP("udp6", &net.UDPAddr{IP: net.IPv6linklocalallnodes, Port: int(group.Port())})
}

// read takes one datagram at a time: only Linux has batched calls.
func (s *socket) read(messages []message, wait bool) (int, error) {
	if !wait {
		return 0, errWouldBlock
	}
	m := &messages[0]
	n, controlBytes, _, source, err := s.udp.ReadMsgUDP(m.Buffers[0], m.OOB)
	// Windows fills the buffer and fails when a datagram is too long.
	if err != nil && n < len(m.Buffers[0]) {
		return 0, err
	}
	m.N, m.NN, m.Addr = n, controlBytes, source
	return 1, nil
}

func (s *socket) write(messages []message) (int, error) {
	if err := s.udp.SetWriteDeadline(time.Now().Add(writeTimeout)); err != nil {
		return 0, err
	}
	m := &messages[0]
	_, _, err := s.udp.WriteMsgUDPAddrPort(m.Buffers[0], m.OOB, addrPortOf(m.Addr))
	switch {
	case errors.Is(err, os.ErrDeadlineExceeded):
		return 0, errWouldBlock
	case err != nil:
		return 0, err
	}
	return 1, nil
}

func (s *socket) setSendBuffer(size int) { stepDown(size, s.udp.SetWriteBuffer) }

func (s *socket) setReceiveBuffer(size int) (granted int) {
	return stepDown(size, s.udp.SetReadBuffer)
}

func bufferRemedy(size int) string {
	if runtime.GOOS == "windows" {
		return "ask for a smaller buffer"
	}
	return fmt.Sprintf("sysctl -w kern.ipc.maxsockbuf=%d", 2*int64(size))
}

func (s *socket) overruns() uint64 { return uint64(s.drops.Load()) }

func (s *socket) limitSources(int, netip.Addr, []netip.Addr) error { return errors.ErrUnsupported }
