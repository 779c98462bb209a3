package wire

import "cellcache/internal/model"

// Data carries values, as replies or as a report's piggyback. Each says which
// snapshots it is part of, so it cannot pass for fresh however late it comes.
type Data struct {
	Lineage model.Lineage
	Ctnc    model.Version
	Items   []Item
}

// Item is one entry of a Data message.
type Item struct {
	model.Fact
	// Poll asks the units that use this item to send an Interest.
	Poll bool
}

// DataOverhead is the most that a Data message takes beyond its items' sizes.
const DataOverhead = 2 + 10 + 9 + 3

// Size is at most what the item adds to a Data message with this ctnc.
func (i Item) Size(ctnc model.Version) int {
	return textSize(i.Key) + numberSize(i.ID) + numberSize(ctnc-i.Through) + numberSize(i.Through-i.Version) + 1 + textSize(i.Value)
}

// Kind implements Message.
func (*Data) Kind() Kind { return KindData }

func (d *Data) fields(c *coder) {
	c.lineage(&d.Lineage)
	number(c, &d.Ctnc)
	list(c, &d.Items, 6, func(i *Item) {
		c.text(&i.Key, model.CheckKey)
		number(c, &i.ID)
		below(c, d.Ctnc, &i.Through)
		below(c, i.Through, &i.Version)
		flags(c, &i.Exists, &i.Poll)
		c.value(&i.Value)
	})
}
