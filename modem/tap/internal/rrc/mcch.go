// Package rrc decodes MBSFNAreaConfiguration (TS 36.331 6.2.2), which says what
// bearer each logical channel of an MBSFN area carries.
package rrc

import (
	"errors"
	"fmt"

	"mbmsd/modem"
	"mbmsd/modem/tap/internal/mch"
)

// Bounds of TS 36.331 6.4.
const (
	MaxAllocations = 8
	MaxPMCHs       = 15 // in each of the two lists
	MaxSessions    = 29 // of one PMCH
	MaxPLMNs       = 6
)

// Area is the configuration of an MBSFN area. It does not say of which.
type Area struct {
	Subframes []Allocation
	PMCHs     []PMCH // those of Release 9, then those of Release 12
}

// Allocation is an MBSFN-SubframeConfig.
type Allocation struct {
	Period, Offset int // Period is the enumeration's index
	FourFrames     bool
	Bitmap         int
}

// PMCH lists the sessions of one multicast channel.
type PMCH []Session

// Session is a bearer and the logical channel that carries it.
type Session struct {
	TMGI TMGI
	LCID mch.LCID
}

// TMGI has either a PLMN, or an index from 1 into the PLMNs of SIB1. It has
// neither if the network left out the country code.
type TMGI struct {
	modem.TMGI
	PLMNIndex int
}

// ErrOtherMessage is for an MCCH message of another kind, such as a counting request.
var ErrOtherMessage = errors.New("MCCH message is no area configuration")

// Parse reads an MCCH-Message.
func Parse(message []byte) (Area, error) {
	r := &reader{data: message}
	if later := r.flag(); later {
		return Area{}, ErrOtherMessage
	}
	var a Area
	hasV930 := r.flag()
	for range r.number(1, MaxAllocations) {
		a.Subframes = append(a.Subframes, r.allocation())
	}
	r.number(0, 6) // commonSF-AllocPeriod-r9
	a.PMCHs = r.pmchs(r.configR9)
	if hasV930 {
		a.PMCHs = append(a.PMCHs, r.laterPMCHs()...)
	}
	if r.err != nil {
		return Area{}, fmt.Errorf("read MBSFNAreaConfiguration at bit %d: %w", r.at, r.err)
	}
	return a, nil
}

// laterPMCHs follows the non-critical extensions as far as v1250. Those of
// Releases 14 and 16 only add subframes.
func (r *reader) laterPMCHs() []PMCH {
	hasLate, hasV1250 := r.flag(), r.flag()
	if hasLate {
		r.skipOctets()
	}
	if !hasV1250 {
		return nil
	}
	if hasList, _ := r.flag(), r.flag(); !hasList {
		return nil
	}
	return r.pmchs(r.configR12)
}

func (r *reader) allocation() Allocation {
	a := Allocation{Period: r.number(0, 5), Offset: r.number(0, 7), FourFrames: r.flag()}
	if a.FourFrames {
		a.Bitmap = r.bits(24)
	} else {
		a.Bitmap = r.bits(6)
	}
	return a
}

func (r *reader) pmchs(config func()) (list []PMCH) {
	for range r.number(0, MaxPMCHs) {
		var p PMCH
		r.extensible(func() {
			r.extensible(config)
			for range r.number(0, MaxSessions) {
				p = append(p, r.session())
			}
		})
		list = append(list, p)
	}
	return list
}

func (r *reader) configR9() {
	r.number(0, 1535) // sf-AllocEnd
	r.number(0, 28)   // dataMCS
	r.number(0, 7)    // mch-SchedulingPeriod
}

func (r *reader) configR12() {
	r.number(0, 1535) // sf-AllocEnd
	r.skip(1)         // which table dataMCS is from; both take five bits
	r.number(0, 28)
	r.number(0, 8) // mch-SchedulingPeriod
}

func (r *reader) session() (s Session) {
	r.extensible(func() {
		hasSessionID := r.flag()
		if explicit := r.flag(); explicit {
			s.TMGI.PLMN = r.plmn()
		} else {
			s.TMGI.PLMNIndex = r.number(1, MaxPLMNs)
		}
		s.TMGI.Service = uint32(r.bits(24))
		if hasSessionID {
			r.skip(8)
		}
		s.LCID = mch.LCID(r.number(0, int(mch.MaxMTCH)))
	})
	return s
}

func (r *reader) plmn() (p modem.PLMN) {
	hasMCC := r.flag()
	if hasMCC {
		p.MCC = r.digits(3)
	}
	n := r.number(2, 3)
	if p.MNC, p.MNCDigits = r.digits(n), uint8(n); !hasMCC {
		return modem.PLMN{}
	}
	return p
}

func (r *reader) digits(n int) (value uint16) {
	for range n {
		value = value*10 + uint16(r.number(0, 9))
	}
	return value
}
