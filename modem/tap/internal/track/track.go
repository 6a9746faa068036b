// Package track turns MCCH messages and scheduling information into the steps
// of a suspension. It does no I/O, and is told the time.
package track

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"mbmsd/modem"
	"mbmsd/modem/internal/sorted"
	"mbmsd/modem/tap/internal/mch"
	"mbmsd/modem/tap/internal/rrc"
)

// Tracker follows the notices of one receiver. The zero value is ready.
type Tracker struct {
	areas areas
	// noticed holds the bearers under notice, all of which areas lists, and
	// whether each still counts as told.
	noticed map[rrc.TMGI]bool
}

// Configure takes an MCCH message. Bearers under notice that no area lists any
// longer are suspended.
func (t *Tracker) Configure(now time.Time, config rrc.Area) []modem.Suspension {
	t.areas = t.areas.with(config, now)
	gone := modem.Suspension{State: modem.Suspended}
	for tmgi := range t.noticed {
		if !t.areas.lists(tmgi) {
			delete(t.noticed, tmgi)
			gone.TMGIs = append(gone.TMGIs, tmgi.TMGI)
		}
	}
	gone.TMGIs = sorted.TMGIs(gone.TMGIs)
	return news(gone)
}

// Why scheduling information was not used.
var (
	ErrNoMCCH    = errors.New("scheduling information came before any MCCH")
	ErrDisagrees = errors.New("scheduling information agrees with no PMCH of the MCCH")
	ErrAmbiguous = errors.New("scheduling information fits more than one PMCH")
	ErrUnnamed   = errors.New("the bearer's network cannot be told without SIB1")
)

// Schedule takes scheduling information, which counts only if it fits exactly
// one PMCH. With ErrUnnamed, the steps of the other bearers are given all the same.
func (t *Tracker) Schedule(s mch.Schedule) (steps []modem.Suspension, err error) {
	switch found := t.areas.matching(s); {
	case len(t.areas) == 0:
		return nil, ErrNoMCCH
	case len(found) == 0:
		return nil, ErrDisagrees
	case len(found) > 1:
		return nil, ErrAmbiguous
	default:
		return t.review(found[0], s.Suspending)
	}
}

func (t *Tracker) review(p rrc.PMCH, suspending mch.Channels) (steps []modem.Suspension, err error) {
	given, revoked := modem.Suspension{State: modem.Suspending}, modem.Suspension{State: modem.NotSuspending}
	for _, s := range p {
		// A bearer may have a channel for each of several sessions.
		warned := slices.ContainsFunc(p, func(o rrc.Session) bool { return suspending.Has(o.LCID) && o.TMGI == s.TMGI })
		switch told, noticed := t.noticed[s.TMGI]; {
		case !warned && noticed:
			delete(t.noticed, s.TMGI)
			revoked.TMGIs = append(revoked.TMGIs, s.TMGI.TMGI)
		case !warned || told:
		case !t.areas.names(s.TMGI):
			err = fmt.Errorf("notice for service %06X: %w", s.TMGI.Service, ErrUnnamed)
		default:
			if t.noticed == nil {
				t.noticed = map[rrc.TMGI]bool{}
			}
			t.noticed[s.TMGI] = true
			given.TMGIs = append(given.TMGIs, s.TMGI.TMGI)
		}
	}
	steps = news(revoked, given)
	for i := range steps {
		steps[i].Others = t.others(p, steps[i].TMGIs)
	}
	return steps, err
}

func (t *Tracker) others(p rrc.PMCH, except []modem.TMGI) (others []modem.TMGI) {
	for _, s := range p {
		if tmgi := s.TMGI.TMGI; !slices.Contains(except, tmgi) && !slices.Contains(others, tmgi) && t.areas.names(s.TMGI) {
			others = append(others, tmgi)
		}
	}
	return others
}

// Repeat has each standing notice told once more, when the radio next repeats it.
func (t *Tracker) Repeat() {
	for tmgi := range t.noticed {
		t.noticed[tmgi] = false
	}
}

func news(steps ...modem.Suspension) []modem.Suspension {
	return slices.DeleteFunc(steps, func(s modem.Suspension) bool { return len(s.TMGIs) == 0 })
}
