package core

import (
	"slices"

	"mbmsd/agent/api"
	"mbmsd/modem"
)

// radio is what the modem has told since it was last down.
type radio struct {
	down      string // why; empty while ready
	info      modem.Info
	coverage  modem.CoverageChanged
	cell      modem.Cell
	plmn      modem.PLMN // the last one seen, which outlasts the cell and the modem
	sais      []modem.SAI
	saisKnown bool
	onAir     map[modem.TMGI]bool // nil if unknown
	failing   []modem.TMGI
	signal    []modem.AreaSignal
}

func (e FromModem) apply(c *Core) error {
	switch e := e.Event.(type) {
	case modem.Activated:
		c.activated(e.TMGI)
	case modem.Lost:
		c.lost(e.TMGI, e.Cause)
	case modem.Suspension:
		c.notify(e)
	case modem.OnAirChanged:
		c.onAirChanged(e.TMGIs)
	case modem.FailingChanged:
		c.radio.failing = e.TMGIs
		c.marked.bearers.add(c.slots.wanted.items...)
	case modem.SignalChanged:
		c.radio.signal = e.Areas
		c.observePosition()
		c.marked.bearers.add(c.slots.wanted.items...)
	case modem.Malformed:
		c.count("modem_malformed")
	default:
		if c.surroundingsChanged(e) {
			c.retryActivationsNow()
			c.markAll()
			c.observePosition()
		}
	}
	return nil
}

func (c *Core) surroundingsChanged(e modem.Event) (changed bool) {
	r := &c.radio
	switch e := e.(type) {
	case modem.Ready:
		r.down, r.info = "", e.Info
		c.publish(api.Event{Kind: api.KindModem, State: "ready"})
		return true
	case modem.Down:
		*r = radio{down: e.Cause.Error(), info: r.info, plmn: r.plmn}
		c.dropAllHolds()
		c.publish(api.Event{Kind: api.KindModem, State: "down", Reason: r.down})
		return true
	case modem.CoverageChanged:
		changed = e.Coverage != r.coverage.Coverage || !slices.Equal(e.Areas, r.coverage.Areas)
		r.coverage = e
	case modem.CellChanged:
		changed, r.cell = e.Cell != r.cell, e.Cell
		if !e.Cell.PLMN.IsZero() {
			c.interest.stale = c.interest.stale || r.plmn != e.Cell.PLMN
			r.plmn = e.Cell.PLMN
		}
	case modem.ServiceAreasChanged:
		changed = !r.saisKnown || !slices.Equal(e.Serving, r.sais)
		r.sais, r.saisKnown = e.Serving, true
	}
	return changed
}

// onAirChanged tries at once for a bearer that has just come on air.
func (c *Core) onAirChanged(tmgis []modem.TMGI) {
	before := c.radio.onAir
	c.radio.onAir = make(map[modem.TMGI]bool, len(tmgis))
	for _, t := range tmgis {
		c.radio.onAir[t] = true
		if b := c.find(t); b != nil && !before[t] {
			b.retry = backoff{}
		}
	}
	c.slots.stale = true
}

// interest is what the modem was last told to watch.
type interest struct {
	modem.Interest
	stale bool // its bearers are
}

func (c *Core) reviewInterest() {
	next := modem.Interest{Location: c.locating() && c.location.NeedsPosition()}
	if !c.interest.stale && next.Location == c.interest.Location {
		return
	}
	for _, b := range c.sortedBearers() {
		next.Bearers = append(next.Bearers, c.radioTMGI(b))
	}
	if next.Location != c.interest.Location || !slices.Equal(next.Bearers, c.interest.Bearers) {
		c.do(Watch{next})
	}
	c.interest = interest{Interest: next}
}
