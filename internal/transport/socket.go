package transport

import (
	"errors"
	"net"
	"net/netip"
	"runtime"
	"sync/atomic"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
)

// message is also an ipv6.Message.
type message = ipv4.Message

// packetConn is what the PacketConns of packages ipv4 and ipv6 have in common.
type packetConn interface {
	ReadBatch(messages []message, flags int) (int, error)
	WriteBatch(messages []message, flags int) (int, error)
	JoinGroup(iface *net.Interface, group net.Addr) error
	LeaveGroup(iface *net.Interface, group net.Addr) error
	SetMulticastInterface(iface *net.Interface) error
	SetMulticastLoopback(on bool) error
}

// socket hides the differences between IPv4 and IPv6.
type socket struct {
	packetConn
	udp              *net.UDPConn
	is4              bool
	setMulticastHops func(int) error
	drops            atomic.Uint32 // as last read from the kernel
}

// reportsArrival says whether x/net can tell a datagram's destination and interface here.
const reportsArrival = runtime.GOOS != "windows"

// errWouldBlock says that a socket has nothing to read, or no room to write.
var errWouldBlock = errors.New("the socket's buffer is full")

// newSocket takes over udp, which is of the same family as the address.
func newSocket(udp *net.UDPConn, family netip.Addr) (*socket, error) {
	s := &socket{udp: udp, is4: family.Is4()}
	var err error
	if s.is4 {
		conn := ipv4.NewPacketConn(udp)
		s.packetConn, s.setMulticastHops = conn, conn.SetMulticastTTL
		err = conn.SetControlMessage(ipv4.FlagDst|ipv4.FlagInterface, true)
	} else {
		conn := ipv6.NewPacketConn(udp)
		s.packetConn, s.setMulticastHops = conn, conn.SetMulticastHopLimit
		err = conn.SetControlMessage(ipv6.FlagDst|ipv6.FlagInterface, true)
	}
	if err != nil && reportsArrival {
		return nil, errors.Join(err, udp.Close())
	}
	return s, nil
}

func (s *socket) close() error {
	s.overruns() // the count is gone with the socket
	return s.udp.Close()
}

func (s *socket) localAddr() netip.AddrPort { return addrPortOf(s.udp.LocalAddr()) }

// addrPortOf returns a UDP address with no zone, and IPv4 in its short form.
func addrPortOf(addr net.Addr) netip.AddrPort {
	udp, ok := addr.(*net.UDPAddr)
	if !ok || udp == nil {
		return netip.AddrPort{}
	}
	ip, _ := netip.AddrFromSlice(udp.IP)
	return netip.AddrPortFrom(ip.Unmap(), uint16(udp.Port))
}

// pinTo returns a control message that sends a datagram out of an interface,
// from source if that is valid. Unlike binding to the device, it needs no
// privilege and can follow an interface that is replaced.
func (s *socket) pinTo(index int, source netip.Addr) []byte {
	if s.is4 {
		return (&ipv4.ControlMessage{IfIndex: index, Src: source.AsSlice()}).Marshal()
	}
	return (&ipv6.ControlMessage{IfIndex: index, Src: source.AsSlice()}).Marshal()
}

// arrival is where a datagram was addressed to and the interface it came by.
type arrival struct {
	destination netip.Addr
	index       int
}

// arrivalOf returns the zero value if the control messages do not tell.
func (s *socket) arrivalOf(control []byte) arrival {
	if s.is4 {
		var m ipv4.ControlMessage
		if m.Parse(control) != nil {
			return arrival{}
		}
		destination, _ := netip.AddrFromSlice(m.Dst)
		return arrival{destination.Unmap(), m.IfIndex}
	}
	var m ipv6.ControlMessage
	if m.Parse(control) != nil {
		return arrival{}
	}
	destination, _ := netip.AddrFromSlice(m.Dst)
	return arrival{destination, m.IfIndex}
}
