package main

import (
	"bytes"
	"errors"
	"fmt"
	"net"
	"os/exec"
	"strconv"
	"time"
)

// Writers reach a server at an address of their own, so that one rule tells the readers' traffic on either side.
const (
	readerHost    = "127.0.0.1"
	writerHost    = "127.0.0.2"
	readerPackets = "ip saddr != " + writerHost + " ip daddr != " + writerHost

	// lingering covers delayed TCP acknowledgements and units' answers to polls.
	lingering = 250 * time.Millisecond
)

// prepareNetwork counts on departure, where a multicast datagram passes once.
// It drops on arrival, where that looks like loss and not like an error.
func prepareNetwork() error {
	ifaces, err := net.Interfaces()
	if err != nil {
		return err
	}
	for _, iface := range ifaces {
		if iface.Flags&net.FlagUp != 0 {
			return errors.New("this is not a fresh network namespace; unset " + scratchEnv)
		}
	}
	if _, err := runTool("ip", "link", "set", "lo", "up"); err != nil {
		return err
	}
	_, err = runTool("nft", `table ip bench {
		chain departing { type filter hook output priority 0; `+readerPackets+` counter; }
		chain arriving { type filter hook input priority 0; }
	}`)
	return err
}

// bytesDuring returns the IP bytes between server and readers that work causes.
func bytesDuring(work func() error) (float64, error) {
	before, err := bytesSoFar()
	if err != nil {
		return 0, err
	}
	if err := work(); err != nil {
		return 0, err
	}
	time.Sleep(lingering)
	after, err := bytesSoFar()
	return after - before, err
}

func bytesSoFar() (float64, error) {
	listing, err := runTool("nft", "list chain ip bench departing")
	if err != nil {
		return 0, err
	}
	return strconv.ParseFloat(find(`bytes (\d+)`, listing), 64)
}

func cutReadersOff() error { return dropFromReaders("") }

func losePercent(percent int) error {
	return dropFromReaders(fmt.Sprint("numgen random mod 100 < ", percent))
}

func dropFromReaders(match string) error {
	_, err := runTool("nft", "add rule ip bench arriving", readerPackets, match, "drop")
	return err
}

func mendNetwork() error {
	_, err := runTool("nft", "flush chain ip bench arriving")
	return err
}

// runTool also looks where an ordinary user's PATH does not.
func runTool(name string, args ...string) ([]byte, error) {
	for _, candidate := range []string{name, "/usr/sbin/" + name, "/sbin/" + name} {
		if path, err := exec.LookPath(candidate); err == nil {
			output, err := exec.Command(path, args...).CombinedOutput()
			if err != nil {
				return nil, fmt.Errorf("%s: %w: %s", name, err, bytes.TrimSpace(output))
			}
			return output, nil
		}
	}
	return nil, fmt.Errorf("the program %s is missing; install iproute2 and nftables", name)
}
