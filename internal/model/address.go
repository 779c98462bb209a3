package model

import "net/netip"

// LinkID tells apart the cells that one unit listens to. A station has only link 0.
type LinkID uint8

// Address is where a datagram came from or goes to. Two cells may use the same
// IP addresses, so it includes the link. The zero value means the whole cell.
type Address struct {
	AddrPort netip.AddrPort
	Link     LinkID
}

// IsCell reports whether the address stands for everyone in the cell.
func (a Address) IsCell() bool { return !a.AddrPort.IsValid() }

// Datagram is a UDP payload, and the other end: its source if it was received,
// its destination if it is to be sent.
type Datagram struct {
	Peer    Address
	Payload []byte
}
