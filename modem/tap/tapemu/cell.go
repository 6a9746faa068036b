// Package tapemu shows an emulated radio through either of the tap's feeds. It
// shares the tap's unconfirmed assumptions, and so is no evidence for them.
package tapemu

import (
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"mbmsd/modem"
	"mbmsd/modem/emu"
	"mbmsd/modem/tap/internal/encode"
	"mbmsd/modem/tap/internal/mch"
	"mbmsd/modem/tap/internal/rrc"
)

// The shortest periods of Release 9 (TS 36.331 6.3.7).
const (
	schedulingPeriod = 80 * time.Millisecond
	periodsPerMCCH   = 4
)

// Cell broadcasts a radio's bearers. It repeats a notice until that is revoked
// or its bearer goes off the air. It is safe for concurrent use.
type Cell struct {
	mu      sync.Mutex
	state   emu.State // as of noticed, which the radio's may be ahead of
	noticed map[modem.TMGI]bool
	mask    []byte // of the LTE logs that the host has enabled
}

// New follows a radio for as long as that lives.
func New(radio *emu.Radio) *Cell {
	c := &Cell{noticed: map[modem.TMGI]bool{}}
	c.mu.Lock()
	defer c.mu.Unlock()
	radio.Watch(c.follow)
	c.state = radio.State()
	return c
}

func (c *Cell) follow(change emu.Change) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.state = change.After
	if n := change.Notice; n != nil {
		for _, t := range n.TMGIs {
			c.noticed[t] = n.State == modem.Suspending
		}
	}
	maps.DeleteFunc(c.noticed, func(t modem.TMGI, _ bool) bool {
		_, onAir := c.state.Service(t)
		return !onAir
	})
}

// period is what one scheduling period brings.
type period struct {
	mcchs     [][]byte // one for each area
	schedules [][]byte // a MAC PDU for each PMCH
}

func (c *Cell) period() (p period) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.state.Coverage != modem.MBMSCoverage {
		return p
	}
	for _, id := range c.state.Areas() {
		area := configure(c.state, id)
		p.mcchs = append(p.mcchs, encode.MCCH(area, nil))
		for _, pmch := range area.PMCHs {
			p.schedules = append(p.schedules, c.schedule(pmch))
		}
	}
	return p
}

// configure numbers each PMCH's channels from 1. An MCH with too many bearers
// runs over into further PMCHs, as far as an area has them.
func configure(state emu.State, id modem.MBSFNArea) rrc.Area {
	byMCH := map[uint8][]modem.TMGI{}
	for _, s := range state.OnAir {
		if s.Area == id {
			byMCH[s.MCH] = append(byMCH[s.MCH], s.TMGI.In(state.Cell.PLMN))
		}
	}
	area := rrc.Area{Subframes: []rrc.Allocation{{Period: 3, Offset: int(id % 8), Bitmap: 1 + int(id/8)}}}
	for _, number := range slices.Sorted(maps.Keys(byMCH)) {
		for tmgis := range slices.Chunk(byMCH[number], int(mch.MaxMTCH)) {
			var pmch rrc.PMCH
			for i, t := range tmgis {
				pmch = append(pmch, rrc.Session{TMGI: rrc.TMGI{TMGI: t}, LCID: mch.LCID(i + 1)})
			}
			area.PMCHs = append(area.PMCHs, pmch)
		}
	}
	area.PMCHs = area.PMCHs[:min(len(area.PMCHs), 2*rrc.MaxPMCHs)]
	return area
}

func (c *Cell) schedule(pmch rrc.PMCH) []byte {
	var entries []mch.Entry
	var suspending []mch.LCID
	for i, s := range pmch {
		entries = append(entries, mch.Entry{LCID: s.LCID, Stop: uint16(i)})
		if c.noticed[s.TMGI.TMGI] {
			suspending = append(suspending, s.LCID)
		}
	}
	return encode.PDU(mch.Scheduling, encode.Schedule(entries, suspending...))
}

// broadcast calls send in each period that is wanted, until ctx ends or it fails.
// The MCCH is left out of most periods, but not of the first after it changes.
func (c *Cell) broadcast(ctx context.Context, wanted func() bool, send func(period) error) error {
	ticker := time.NewTicker(schedulingPeriod)
	defer ticker.Stop()
	var last [][]byte
	for n := 0; ; n++ {
		var p period
		if wanted() {
			p = c.period()
		}
		unchanged := slices.EqualFunc(p.mcchs, last, slices.Equal)
		if last = p.mcchs; unchanged && n%periodsPerMCCH != 0 {
			p.mcchs = nil
		}
		if err := send(p); err != nil {
			return err
		}
		select {
		case <-ticker.C:
		case <-ctx.Done():
			return nil
		}
	}
}
