package core

import (
	"fmt"
	"slices"
	"time"

	"mbmsd/modem"
)

// quality is quick to turn bad and slow to turn good.
type quality struct {
	complaint  string // empty while good or unknown
	recovering bool
	goodAt     time.Duration
}

func (q quality) bad() bool { return q.complaint != "" }

// snr gives the signal of a bearer's MBSFN area. Where the modem does not say
// which area that is, it takes the worst.
func (c *Core) snr(b *bearer) (dB float32, known bool) {
	for i, area := range c.radio.signal {
		if slices.Contains(area.TMGIs, c.radioTMGI(b)) {
			return area.SNR, true
		}
		if i == 0 || area.SNR < dB {
			dB = area.SNR
		}
	}
	return dB, len(c.radio.signal) > 0
}

func (c *Core) reviewQuality(b *bearer) {
	q := &b.quality
	snr, known := c.snr(b)
	switch {
	case b.unwanted != "":
		*q = quality{}
	case slices.Contains(c.radio.failing, c.radioTMGI(b)):
		*q = quality{complaint: "the modem fails to decode the bearer"}
	case known && snr < c.settings.BadSNR:
		*q = quality{complaint: fmt.Sprintf("the signal fell below %g dB and has yet to stay at %g dB", c.settings.BadSNR, c.settings.GoodSNR)}
	case !q.bad() || (known && snr < c.settings.GoodSNR):
		q.recovering = false
	default:
		if !q.recovering {
			q.recovering, q.goodAt = true, c.now+c.settings.GoodAfter
		}
		if c.reached(q.goodAt, &b.timer) {
			*q = quality{}
		}
	}
}

// forgetFailing drops a warning that has come true; the modem will not clear it.
func (r *radio) forgetFailing(t modem.TMGI) { r.failing = without(slices.Clone(r.failing), t) }
