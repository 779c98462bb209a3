package validation

import (
	"math/rand/v2"
	"runtime"
	"strconv"
	"strings"
	"testing"
	"time"

	"cellcache/internal/model"
	"cellcache/internal/wire"
)

func heapBytes() float64 {
	runtime.GC()
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return float64(stats.HeapAlloc)
}

// BenchmarkHoldings has 10,000 units ask for 1,000 of 100,000 items each. The
// memory is all that the server then keeps, its cache of items included.
func BenchmarkHoldings(b *testing.B) {
	const units, perUnit, perRequest, items = 10_000, 1000, 50, 100_000
	envelopeOf := func(session wire.SessionID) *wire.Envelope {
		envelope, err := wire.NewEnvelope(session, nil, wire.DefaultDatagramBytes)
		if err != nil {
			b.Fatal(err)
		}
		return envelope
	}
	for b.Loop() {
		before, random := heapBytes(), rand.New(rand.NewPCG(1, 0))
		s, err := New(Config{Name: "vs", Period: time.Hour, Limits: DefaultLimits}, envelopeOf(1), 0)
		if err != nil {
			b.Fatal(err)
		}
		s.Advance(0, Update{Head: model.Snapshot{Version: 1}})
		for unit := range units {
			envelope, first := envelopeOf(wire.SessionID(2+unit)), random.IntN(items)
			for n := 0; n < perUnit; {
				request := &wire.Request{To: 1, At: 1, Seq: wire.Seq(n + 1)}
				for ; len(request.Keys) < perRequest; n++ {
					request.Keys = append(request.Keys, "item/"+strconv.Itoa((first+97*n)%items))
				}
				s.Receive(0, model.Datagram{Payload: envelope.Wrap(wire.Encode(request))})
				for _, f := range s.Tick(0).Fetch {
					s.Supply(0, Supplied{Fetch: f, Fact: model.Fact{Entry: model.Entry{Value: strings.Repeat("x", 32), Version: 1, Exists: true}, Through: 1}})
				}
				s.Tick(0)
			}
		}
		b.ReportMetric((heapBytes()-before)/float64(s.Stats().Holdings), "B/holding")
		if held := s.Stats().Holdings; held != units*perUnit {
			b.Fatalf("the server has %d holdings", held)
		}
	}
}
