//go:build !linux

package peerlog

import "syscall"

func limitRetransmission(string, string, syscall.RawConn) error { return nil }
