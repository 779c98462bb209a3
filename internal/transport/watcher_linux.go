package transport

import (
	"encoding/binary"
	"errors"
	"net"
	"net/netip"
	"os"
	"slices"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

const (
	dumpTimeout = 5 * time.Second
	// dumpBufferBytes is the most that the kernel puts in one part of a dump.
	dumpBufferBytes = 32 << 10
	// maxQueuedNotices bounds the draining of notices during a storm of them.
	maxQueuedNotices = 1024
)

// interfaceWatcher asks the kernel directly. Package net cannot announce a
// change, lists IPv6 addresses that are not yet usable, and looks at the
// namespace of whichever thread calls it.
type interfaceWatcher struct {
	notices, queries *os.File
	sequence         uint32
}

func watchInterfaces() (*interfaceWatcher, error) {
	notices, err := openNetlink(unix.RTMGRP_LINK | unix.RTMGRP_IPV4_IFADDR | unix.RTMGRP_IPV6_IFADDR)
	if err != nil {
		return nil, err
	}
	queries, err := openNetlink(0)
	if err != nil {
		return nil, errors.Join(err, notices.Close())
	}
	return &interfaceWatcher{notices: notices, queries: queries}, nil
}

func openNetlink(groups uint32) (*os.File, error) {
	fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, unix.NETLINK_ROUTE)
	if err != nil {
		return nil, os.NewSyscallError("netlink socket", err)
	}
	if err := unix.Bind(fd, &unix.SockaddrNetlink{Family: unix.AF_NETLINK, Groups: groups}); err != nil {
		return nil, errors.Join(os.NewSyscallError("netlink bind", err), unix.Close(fd))
	}
	return os.NewFile(uintptr(fd), "netlink"), nil
}

func (w *interfaceWatcher) close() {
	_ = w.notices.Close()
	_ = w.queries.Close()
}

// awaitChange returns when an interface may have changed, at the latest after
// limit or on close. Neither a notice's content nor an error matters, since
// the caller then reads the whole list.
func (w *interfaceWatcher) awaitChange(limit time.Duration) {
	raw, err := w.notices.SyscallConn()
	if err != nil {
		return
	}
	_ = w.notices.SetReadDeadline(time.Now().Add(limit))
	_ = raw.Read(func(fd uintptr) bool {
		var discard [1]byte
		for drained := range maxQueuedNotices {
			if _, err := unix.Read(int(fd), discard[:]); errors.Is(err, unix.EAGAIN) {
				return drained > 0
			}
		}
		return true
	})
}

func (w *interfaceWatcher) list() (interfaceList, error) {
	var list interfaceList
	err := w.dump(unix.RTM_GETLINK, unix.SizeofIfInfomsg, func(header []byte, attrs []syscall.NetlinkRouteAttr) {
		list = append(list, parseLink(header, attrs))
	})
	if err != nil {
		return nil, err
	}
	addrs := make(map[int][]netip.Prefix, len(list))
	err = w.dump(unix.RTM_GETADDR, unix.SizeofIfAddrmsg, func(header []byte, attrs []syscall.NetlinkRouteAttr) {
		if index, prefix := parseAddr(header, attrs); prefix.IsValid() {
			addrs[index] = append(addrs[index], prefix)
		}
	})
	for i := range list {
		list[i].addrs = addrs[list[i].Index]
	}
	return list, err
}

// dump visits each row of a kernel table. A change during the dump may hide a
// row, but it also queues a notice, so the next dump puts that right.
func (w *interfaceWatcher) dump(table uint16, headerBytes int, visit func(header []byte, attrs []syscall.NetlinkRouteAttr)) error {
	if err := w.requestDump(table, headerBytes); err != nil {
		return err
	}
	buffer := make([]byte, dumpBufferBytes)
	for {
		n, err := w.queries.Read(buffer)
		if err != nil {
			return err
		}
		messages, err := syscall.ParseNetlinkMessage(buffer[:n])
		if err != nil {
			return os.NewSyscallError("netlink reply", err)
		}
		for _, m := range messages {
			switch {
			case m.Header.Seq != w.sequence: // left over from a dump that timed out
			case m.Header.Type == unix.NLMSG_DONE:
				return nil
			case m.Header.Type == unix.NLMSG_ERROR && len(m.Data) >= 4:
				return os.NewSyscallError("netlink dump", unix.Errno(-int32(binary.NativeEndian.Uint32(m.Data))))
			case len(m.Data) >= headerBytes:
				attrs, err := syscall.ParseNetlinkRouteAttr(&m)
				if err != nil {
					return os.NewSyscallError("netlink attributes", err)
				}
				visit(m.Data[:headerBytes], attrs)
			}
		}
	}
}

func (w *interfaceWatcher) requestDump(table uint16, headerBytes int) error {
	w.sequence++
	request := make([]byte, unix.SizeofNlMsghdr+headerBytes)
	header := unix.NlMsghdr{Len: uint32(len(request)), Type: table, Flags: unix.NLM_F_REQUEST | unix.NLM_F_DUMP, Seq: w.sequence}
	if _, err := binary.Encode(request, binary.NativeEndian, header); err != nil {
		return err
	}
	if err := w.queries.SetDeadline(time.Now().Add(dumpTimeout)); err != nil {
		return err
	}
	_, err := w.queries.Write(request)
	return err
}

var interfaceFlags = map[uint32]net.Flags{
	unix.IFF_UP:        net.FlagUp,
	unix.IFF_RUNNING:   net.FlagRunning,
	unix.IFF_LOOPBACK:  net.FlagLoopback,
	unix.IFF_MULTICAST: net.FlagMulticast,
}

// parseLink reads a struct ifinfomsg and its attributes.
func parseLink(header []byte, attrs []syscall.NetlinkRouteAttr) netInterface {
	var iface netInterface
	iface.Index = int(binary.NativeEndian.Uint32(header[4:]))
	for bit, flag := range interfaceFlags {
		if binary.NativeEndian.Uint32(header[8:])&bit != 0 {
			iface.Flags |= flag
		}
	}
	for _, attr := range attrs {
		switch attr.Attr.Type {
		case unix.IFLA_IFNAME:
			iface.Name = unix.ByteSliceToString(attr.Value)
		case unix.IFLA_ADDRESS:
			iface.HardwareAddr = slices.Clone(attr.Value)
		}
	}
	return iface
}

// parseAddr reads a struct ifaddrmsg and its attributes. The prefix is invalid
// for an address that has not passed duplicate detection.
func parseAddr(header []byte, attrs []syscall.NetlinkRouteAttr) (index int, prefix netip.Prefix) {
	bits, flags := int(header[1]), header[2]
	if flags&unix.IFA_F_TENTATIVE != 0 && flags&unix.IFA_F_OPTIMISTIC == 0 {
		return 0, prefix
	}
	for _, attr := range attrs {
		// On a point-to-point link IFA_ADDRESS is the far end, so IFA_LOCAL wins.
		if attr.Attr.Type == unix.IFA_LOCAL || attr.Attr.Type == unix.IFA_ADDRESS && !prefix.IsValid() {
			addr, _ := netip.AddrFromSlice(attr.Value)
			prefix = netip.PrefixFrom(addr, bits)
		}
	}
	return int(binary.NativeEndian.Uint32(header[4:])), prefix
}
