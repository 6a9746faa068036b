package track

import (
	"slices"
	"time"

	"mbmsd/modem"
	"mbmsd/modem/tap/internal/mch"
	"mbmsd/modem/tap/internal/rrc"
)

// areaLife is how long an area may go unheard while others are heard. It spans
// two of the longest modification periods, in each of which a UE reads the MCCH.
const areaLife = 21 * time.Second

// area is an MCCH as last heard.
type area struct {
	rrc.Area
	tmgis    map[rrc.TMGI]bool
	heard    time.Time
	replaced *area // the message that this one was taken to update
}

func newArea(config rrc.Area, now time.Time) *area {
	a := &area{Area: config, tmgis: map[rrc.TMGI]bool{}, heard: now}
	for _, p := range config.PMCHs {
		for _, s := range p {
			a.tmgis[s.TMGI] = true
		}
	}
	return a
}

func (a *area) is(config rrc.Area) bool {
	return slices.Equal(a.Subframes, config.Subframes) && slices.EqualFunc(a.PMCHs, config.PMCHs, slices.Equal)
}

func (a *area) shared(b *area) (n int) {
	for t := range a.tmgis {
		if b.tmgis[t] {
			n++
		}
	}
	return n
}

// likeness is above zero if b may be an update of a. The areas of a cell share
// no subframes, and seldom a bearer.
func (a *area) likeness(b *area) int {
	if slices.Equal(a.Subframes, b.Subframes) {
		return 2*a.shared(b) + 1
	}
	return 2 * a.shared(b)
}

// alternatesWith reports whether b is what a was taken to update, come back with
// bearers of its own on either side. Then they are two areas after all.
func (a *area) alternatesWith(b *area) bool {
	r := a.replaced
	return r != nil && r.is(b.Area) && b.heard.Sub(r.heard) <= areaLife && a.shared(b) < min(len(a.tmgis), len(b.tmgis))
}

// areas are those being received, the longest unheard first.
type areas []*area

// with places a message, which does not name its area, by what it resembles.
func (list areas) with(config rrc.Area, now time.Time) areas {
	list = slices.DeleteFunc(list, func(a *area) bool { return now.Sub(a.heard) > areaLife })
	if i := slices.IndexFunc(list, func(a *area) bool { return a.is(config) }); i >= 0 {
		same := list[i]
		same.heard = now
		return append(slices.Delete(list, i, i+1), same)
	}
	next := newArea(config, now)
	if len(list) == 0 {
		return areas{next}
	}
	closest := slices.MaxFunc(list, func(a, b *area) int { return a.likeness(next) - b.likeness(next) })
	if closest.likeness(next) > 0 && !closest.alternatesWith(next) {
		next.replaced, closest.replaced = closest, nil
		list = slices.DeleteFunc(list, func(a *area) bool { return a == closest })
	} else if len(list) == modem.MaxMBSFNAreas {
		list = slices.Delete(list, 0, 1)
	}
	return append(list, next)
}

func (list areas) lists(t rrc.TMGI) bool {
	return slices.ContainsFunc(list, func(a *area) bool { return a.tmgis[t] })
}

// matching gives the PMCHs that have exactly the schedule's channels, each once.
func (list areas) matching(s mch.Schedule) (found []rrc.PMCH) {
	for _, a := range list {
		for _, p := range a.PMCHs {
			var channels mch.Channels
			for _, session := range p {
				channels.Add(session.LCID)
			}
			if channels == s.Channels && len(p) == len(s.Entries) {
				found = append(found, p)
			}
		}
	}
	return found
}

// names reports whether t.TMGI says truly which bearer is meant.
//
// Without SIB1, index 1 is taken for the serving network, which in a shared cell
// it may not be. But a bearer that we receive is in the MCCH, so it cannot be
// mistaken for t unless the MCCH has t's service id under another network too.
func (list areas) names(t rrc.TMGI) bool {
	if t.PLMNIndex != 1 {
		return !t.PLMN.IsZero()
	}
	for _, a := range list {
		for other := range a.tmgis {
			if other.Service == t.Service && other != t {
				return false
			}
		}
	}
	return true
}
