package wire

import "cellcache/internal/model"

// SchemeCode says how to read a report's body.
type SchemeCode uint8

// Stamp dates a station's ctnc by the station's own clock.
type Stamp struct {
	// Sent is the time since the station started.
	Sent Millis
	// Lag says that ctnc holds every write acknowledged before Sent minus Lag.
	// It is MaxMillis if the station cannot tell.
	Lag Millis
}

func (s *Stamp) fields(c *coder) {
	number(c, &s.Sent)
	number(c, &s.Lag)
	c.require(s.Sent < MaxMillis && s.Lag <= MaxMillis)
}

// Report tells the cell which items changed after From, up to Ctnc.
type Report struct {
	Lineage    model.Lineage
	Ctnc, From model.Version
	Stamp
	// Brief marks a stand-in for a report too large for one datagram. A unit
	// that it does not reach waits for the full one instead of dropping its cache.
	Brief bool
	// DataFollows asks units to wait for the piggyback before they request.
	DataFollows bool
	Scheme      SchemeCode
	Body        []byte
	// Station, if not 0, says that of the partly replicated items the report
	// covers only those with this station on their lists.
	Station model.StationNumber
}

// Kind implements Message.
func (*Report) Kind() Kind { return KindReport }

func (r *Report) fields(c *coder) {
	c.lineage(&r.Lineage)
	number(c, &r.Ctnc)
	below(c, r.Ctnc, &r.From)
	r.Stamp.fields(c)
	flags(c, &r.Brief, &r.DataFollows)
	number(c, &r.Scheme)
	c.bytes(&r.Body)
	if c.optional(r.Station != 0) {
		number(c, &r.Station)
	}
}
