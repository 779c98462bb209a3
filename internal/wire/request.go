package wire

import "cellcache/internal/model"

// Request asks a station for keys as they stood in snapshot At.
type Request struct {
	To   SessionID
	At   model.Version
	Keys []string
	// Seq is set only for a validation server.
	Seq Seq
}

// RequestOverhead is the most that a Request, Uncached or Interest takes beyond its list.
const RequestOverhead = 2 + 9 + 9 + 3 + 9

// KeySize is at most what key adds to a Request.
func KeySize(key string) int { return textSize(key) }

// Kind implements Message.
func (*Request) Kind() Kind { return KindRequest }

func (r *Request) fields(c *coder) {
	number(c, &r.To)
	number(c, &r.At)
	list(c, &r.Keys, 1, func(key *string) { c.text(key, model.CheckKey) })
	if c.optional(r.Seq != 0) {
		number(c, &r.Seq)
	}
}

// Abort refuses a Request for a snapshot older than Oldest.
type Abort struct {
	Lineage model.Lineage
	Oldest  model.Version
}

// Kind implements Message.
func (*Abort) Kind() Kind { return KindAbort }

func (a *Abort) fields(c *coder) {
	c.lineage(&a.Lineage)
	number(c, &a.Oldest)
}

// Interest tells a station that piggybacked items are still being read.
type Interest struct {
	To   SessionID
	Keys []KeyHash
}

// KeyHashSize is at most what a key adds to an Interest.
const KeyHashSize = 5

// Kind implements Message.
func (*Interest) Kind() Kind { return KindInterest }

func (i *Interest) fields(c *coder) {
	number(c, &i.To)
	list(c, &i.Keys, 1, func(hash *KeyHash) { number(c, hash) })
}
