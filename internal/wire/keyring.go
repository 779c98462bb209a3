package wire

import "sync/atomic"

// Keyring holds keys that may change while they are in use. The first seals,
// and any opens. It is safe for concurrent use.
type Keyring struct {
	keys atomic.Pointer[[]Key]
	// spareUses counts what was opened with another key than the first.
	spareUses atomic.Uint64
}

// NewKeyring returns a ring of at least one key.
func NewKeyring(keys ...Key) *Keyring {
	ring := new(Keyring)
	ring.Set(keys)
	return ring
}

// Set replaces the keys.
func (r *Keyring) Set(keys []Key) { r.keys.Store(&keys) }

// Keys returns them, not to be changed. A nil ring has none.
func (r *Keyring) Keys() []Key {
	if r == nil {
		return nil
	}
	return *r.keys.Load()
}

// SpareUses counts the datagrams that came sealed with another key than the first.
func (r *Keyring) SpareUses() uint64 {
	if r == nil {
		return 0
	}
	return r.spareUses.Load()
}
