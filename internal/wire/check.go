package wire

import "cellcache/internal/model"

// CheckID ties a Checked to the Check that it answers.
type CheckID uint32

// Check asks which of these cached items have changed since snapshot At. That
// takes no log, so At may be of any age.
type Check struct {
	To     SessionID
	Seq    Seq
	ID     CheckID
	At     model.Version
	Claims []Claim
}

// Claim is an item that a unit holds.
type Claim struct {
	Key     string
	Holders model.Holders
}

// IsOutdatedBy reports whether the item, as it was at t, differs from what the key holds now.
func (c Claim) IsOutdatedBy(now model.Entry, t model.Version) bool {
	return now.Version > t || now.Holders != c.Holders
}

// CheckOverhead is the most that a Check takes beyond its claims.
const CheckOverhead = 2 + 9 + 9 + 5 + 9 + 3

// Size is at most what the claim adds to a Check in which it follows previous.
func (c Claim) Size(previous Claim) int {
	return 3 + textSize(c.Key[sharedBytes(previous.Key, c.Key):]) + textSize(string(c.Holders))
}

// Kind implements Message.
func (*Check) Kind() Kind { return KindCheck }

func (k *Check) fields(c *coder) {
	number(c, &k.To)
	number(c, &k.Seq)
	number(c, &k.ID)
	number(c, &k.At)
	var previous string
	list(c, &k.Claims, 3, func(claim *Claim) {
		c.keyAfter(&previous, &claim.Key)
		c.value((*string)(&claim.Holders))
		c.require(len(claim.Holders) <= maxHoldersBytes)
	})
}

// Checked answers a Check. The items that it does not mark were unchanged up to Ctnc.
type Checked struct {
	To      SessionID
	ID      CheckID
	Lineage model.Lineage
	Ctnc    model.Version
	Changed Bitmap
	Grant   Grant
}

// Kind implements Message.
func (*Checked) Kind() Kind { return KindChecked }

func (k *Checked) fields(c *coder) {
	number(c, &k.To)
	number(c, &k.ID)
	c.lineage(&k.Lineage)
	number(c, &k.Ctnc)
	c.bytes((*[]byte)(&k.Changed))
	k.Grant.fields(c)
}

// Bitmap is a set of small numbers, lowest bit first.
type Bitmap []byte

// Has reports whether n is in the set.
func (b Bitmap) Has(n int) bool { return n >= 0 && n/8 < len(b) && b[n/8]&(1<<(n%8)) != 0 }

// Add puts n in the set.
func (b *Bitmap) Add(n int) {
	*b = append(*b, make([]byte, max(0, n/8+1-len(*b)))...)
	(*b)[n/8] |= 1 << (n % 8)
}
