package main

import (
	"errors"
	"math"
	"slices"
	"time"
)

const (
	latencyWrites = 500
	// settling lets every reader begin to wait, and the last write's traffic end.
	settling = 4 * time.Millisecond
)

// delays are in milliseconds, one for each write.
type delays []float64

func (d delays) percentile(p int) float64 {
	return slices.Sorted(slices.Values(d))[(len(d)*p+99)/100-1]
}

type latencies struct{ fromAck, fromSend delays }

func measureLatency(s *site, t *table) error {
	t.describe("From a write's acknowledgement to every reader seeing it", `Readers hold %d items, of which one at a time is written,
		%d times in all. Nobody polls: before each write, a unit blocks in a read with MinVersion, and rueidis on its invalidation callback;
		then each gets the key. A sample ends when the last reader has the new value. "From sending" includes the write, which only ours
		puts on disk. The writer shares the readers' process, so it may note the acknowledgement late, on either side.`, hotKeys, latencyWrites)
	t.columns("readers", "p50 ms", "p99 ms", "from sending: p50", "p99")
	run := func(who contender, readers int) (fromAck, fromSend float64, err error) {
		l, err := timeWritesToSeen(s, who, readers)
		if err != nil {
			return 0, 0, err
		}
		fromAck, fromSend = l.fromAck.percentile(99), l.fromSend.percentile(99)
		t.add(who.name, float64(readers), l.fromAck.percentile(50), fromAck, l.fromSend.percentile(50), fromSend)
		return fromAck, fromSend, nil
	}
	for _, readers := range []int{100, 1} {
		ourFromAck, ourFromSend, err := run(ours, readers)
		if err != nil {
			return err
		}
		bestFromAck, bestFromSend := math.Inf(1), math.Inf(1)
		for _, mode := range trackings {
			fromAck, fromSend, err := run(mode.contender(), readers)
			if err != nil {
				return err
			}
			bestFromAck, bestFromSend = min(bestFromAck, fromAck), min(bestFromSend, fromSend)
		}
		if readers == 1 {
			t.noteRatio("sooner at p99 from sending, 1 reader", bestFromSend/ourFromSend)
			continue
		}
		t.judgeRatio("sooner at p99", bestFromAck/ourFromAck, 1)
		t.noteRatio("sooner at p99 from sending", bestFromSend/ourFromSend)
	}
	return nil
}

func timeWritesToSeen(s *site, who contender, readers int) (l latencies, err error) {
	c, err := who.startCell(s, newItems(hotKeys), readers, hotKeys)
	if err != nil {
		return l, err
	}
	defer c.close()
	if err := c.fillCaches(batched); err != nil {
		return l, err
	}
	for n := range latencyWrites {
		item, awaited := n%hotKeys, c.next()
		c.items.values[item] = randomValue()
		seen, allSeen := make([]time.Time, readers), make(chan error, 1)
		go func() {
			allSeen <- c.eachReader(func(i int, r reader) error {
				waitErr := r.await(awaited)
				value, _, err := r.get(c.items.keys[item])
				seen[i] = time.Now()
				return errors.Join(waitErr, err, c.items.check(item, value))
			})
		}()
		time.Sleep(settling)
		sent := time.Now()
		if _, err := c.put(c.items.keys[item], c.items.values[item]); err != nil {
			return l, err
		}
		acknowledged := time.Now()
		if err := <-allSeen; err != nil {
			return l, err
		}
		last := slices.MaxFunc(seen, time.Time.Compare)
		l.fromAck = append(l.fromAck, max(0, last.Sub(acknowledged)).Seconds()*1000)
		l.fromSend = append(l.fromSend, last.Sub(sent).Seconds()*1000)
	}
	return l, nil
}
