package wire

// replayReach is how far behind the newest a datagram may arrive.
const replayReach = 4096

// replayWindow remembers which of a sender's latest counters were seen.
type replayWindow struct {
	newest uint64
	seen   [replayReach / 64]uint64
}

// admit reports whether counter is new, and remembers it.
func (w *replayWindow) admit(counter uint64) bool {
	switch {
	case counter > w.newest && counter-w.newest >= replayReach:
		clear(w.seen[:])
		w.newest = counter
	case counter > w.newest:
		for w.newest < counter {
			w.newest++
			word, bit := w.slot(w.newest)
			*word &^= bit
		}
	case w.newest-counter >= replayReach:
		return false
	}
	word, bit := w.slot(counter)
	fresh := *word&bit == 0
	*word |= bit
	return fresh
}

func (w *replayWindow) slot(counter uint64) (word *uint64, bit uint64) {
	return &w.seen[counter%replayReach/64], 1 << (counter % 64)
}
