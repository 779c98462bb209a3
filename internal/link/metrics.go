package link

import (
	"cellcache/internal/metric"
	"cellcache/internal/transport"
	"cellcache/internal/wire"
)

// Measure emits the metrics that stations and units have alike.
func Measure(m metric.Emitter, sockets transport.Stats, received [wire.KindLimit]uint64, receivedBytes uint64, rejected wire.Rejections) {
	m.Counter("received_bytes_total", "UDP payload received.", receivedBytes)
	for kind := wire.KindReport; kind < wire.KindLimit; kind++ {
		m.Counter("received_datagrams_total", "Valid datagrams received, by message.", received[kind], "kind", kind.String())
	}
	const rejectedHelp = "Datagrams dropped, by reason."
	for reason := range wire.RejectionLimit {
		m.Counter("rejected_datagrams_total", rejectedHelp, rejected[reason], "reason", reason.Error())
	}
	m.Counter("rejected_datagrams_total", rejectedHelp, sockets.Foreign, "reason", "other_group")
	m.Counter("rejected_datagrams_total", rejectedHelp, sockets.Oversized, "reason", "oversized")
	m.Counter("send_errors_total", "Datagrams that the system would not send.", sockets.SendErrors)
	m.Counter("socket_overruns_total", "Datagrams that the kernel dropped at a full socket buffer.", sockets.Overruns)
	m.Gauge("socket_buffer_bytes", "Receive buffer that the kernel granted to each socket.", float64(sockets.ReceiveBuffer))
	m.Counter("link_rejoins_total", "Times that an interface came back or was replaced.", sockets.Rejoins)
	down := 0
	for _, l := range sockets.Links {
		if !l.Up {
			down++
		}
	}
	m.Gauge("links_down", "Cells whose interface is missing or unfit.", float64(down))
}
