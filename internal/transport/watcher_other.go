//go:build !linux

package transport

import (
	"net"
	"net/netip"
	"time"
)

const pollInterval = time.Second

// interfaceWatcher polls, since there is no portable notice of a change.
type interfaceWatcher struct{ closed chan struct{} }

func watchInterfaces() (*interfaceWatcher, error) {
	return &interfaceWatcher{closed: make(chan struct{})}, nil
}

func (w *interfaceWatcher) close() { close(w.closed) }

func (w *interfaceWatcher) awaitChange(limit time.Duration) {
	sleep(min(limit, pollInterval), w.closed)
}

func (w *interfaceWatcher) list() (interfaceList, error) {
	ifaces, err := net.Interfaces()
	if err != nil {
		return nil, err
	}
	list := make(interfaceList, len(ifaces))
	for i, iface := range ifaces {
		list[i].Interface = iface
		addrs, _ := iface.Addrs() // an interface that has just vanished has none
		for _, addr := range addrs {
			if prefix, err := netip.ParsePrefix(addr.String()); err == nil {
				list[i].addrs = append(list[i].addrs, prefix)
			}
		}
	}
	return list, nil
}
