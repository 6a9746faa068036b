// Package encode writes what the tap reads, for its emulator and its tests.
package encode

import (
	"math/bits"
	"math/rand/v2"

	"mbmsd/modem/tap/internal/mch"
	"mbmsd/modem/tap/internal/rrc"
)

// MCCH gives an MCCH-Message. All that an rrc.Area leaves open is drawn from
// vary: the other fields, extensions, and where the Release 12 list begins.
// With nil, the message is the plainest possible.
func MCCH(a rrc.Area, vary *rand.Rand) []byte {
	w := &writer{vary: vary}
	fewest, most := max(0, len(a.PMCHs)-rrc.MaxPMCHs), min(len(a.PMCHs), rrc.MaxPMCHs)
	split := most - w.draw(most-fewest)
	later := a.PMCHs[split:]
	hasV1250 := len(later) > 0 || w.maybe()

	w.flag(false) // c1
	hasV930 := w.flag(hasV1250 || w.maybe())
	w.number(len(a.Subframes), 1, rrc.MaxAllocations)
	for _, s := range a.Subframes {
		w.allocation(s)
	}
	w.filler(6) // commonSF-AllocPeriod-r9
	w.pmchs(a.PMCHs[:split], w.configR9)
	if hasV930 {
		hasLate := w.flag(w.maybe())
		if w.flag(hasV1250); hasLate {
			w.octets()
		}
	}
	if hasV1250 {
		w.v1250(later)
	}
	return w.data
}

func (w *writer) v1250(list []rrc.PMCH) {
	hasList, hasV1430 := w.flag(len(list) > 0 || w.maybe()), w.flag(w.maybe())
	if hasList {
		w.pmchs(list, w.configR12)
	}
	if hasV1430 {
		w.bits(0, 1+3+1) // no more extensions, and one pattern, for one frame
		w.filler(3)
	}
}

func (w *writer) allocation(a rrc.Allocation) {
	w.number(a.Period, 0, 5)
	w.number(a.Offset, 0, 7)
	if w.flag(a.FourFrames) {
		w.bits(a.Bitmap, 24)
	} else {
		w.bits(a.Bitmap, 6)
	}
}

func (w *writer) pmchs(list []rrc.PMCH, config func()) {
	w.number(len(list), 0, rrc.MaxPMCHs)
	for _, p := range list {
		w.extensible(func() {
			config()
			w.number(len(p), 0, rrc.MaxSessions)
			for _, s := range p {
				w.extensible(func() { w.session(s) })
			}
		})
	}
}

func (w *writer) configR9() {
	w.extensible(func() {
		w.filler(1535)
		w.filler(28)
		w.filler(7)
	})
}

func (w *writer) configR12() {
	hasV1430 := w.flag(w.maybe())
	w.filler(1535)
	w.filler(1)
	w.bits(w.draw(27), 5)
	w.filler(8)
	if hasV1430 {
		w.bits(1, 7+1)               // one addition, present
		w.bits(1, 8)                 // of one octet
		w.bits(0x80|w.draw(1)<<6, 8) // mch-SchedulingPeriod-v1430
	}
}

func (w *writer) session(s rrc.Session) {
	hasSessionID := w.flag(w.maybe())
	if p := s.TMGI.PLMN; w.flag(s.TMGI.PLMNIndex == 0) {
		w.flag(true) // with an MCC
		digits := p.String()
		for i, d := range digits {
			if i == 3 {
				w.number(int(p.MNCDigits), 2, 3)
			}
			w.number(int(d), '0', '9')
		}
	} else {
		w.number(s.TMGI.PLMNIndex, 1, rrc.MaxPLMNs)
	}
	w.bits(int(s.TMGI.Service), 24)
	if hasSessionID {
		w.filler(255)
	}
	w.number(int(s.LCID), 0, int(mch.MaxMTCH))
}

// writer writes bits, the highest first.
type writer struct {
	data []byte
	at   int
	vary *rand.Rand
}

func (w *writer) draw(most int) int {
	if w.vary == nil {
		return 0
	}
	return w.vary.IntN(most + 1)
}

func (w *writer) maybe() bool { return w.draw(3) == 3 }

func (w *writer) bits(value, n int) {
	for n--; n >= 0; n, w.at = n-1, w.at+1 {
		if w.at%8 == 0 {
			w.data = append(w.data, 0)
		}
		w.data[w.at/8] |= byte(value>>n&1) << (7 - w.at%8)
	}
}

func (w *writer) flag(set bool) bool {
	if set {
		w.bits(1, 1)
	} else {
		w.bits(0, 1)
	}
	return set
}

func (w *writer) number(n, least, most int) { w.bits(n-least, bits.Len(uint(most-least))) }

// filler writes a number that the tap has no use for.
func (w *writer) filler(most int) { w.number(w.draw(most), 0, most) }

// octets writes an unconstrained string, now and then one that needs a long length.
func (w *writer) octets() {
	n := 1 + w.draw(3)
	if w.draw(40) == 40 {
		n += 127
		w.bits(0x8000|n, 16)
	} else {
		w.bits(n, 8)
	}
	for range n {
		w.filler(255)
	}
}

// extensible may add to a sequence what a later release might.
func (w *writer) extensible(root func()) {
	extended := w.flag(w.maybe())
	if root(); !extended {
		return
	}
	n := 1 + w.draw(2)
	present := 1 + w.draw(1<<n-2)
	w.bits(n-1, 7)
	w.bits(present, n)
	for range bits.OnesCount(uint(present)) {
		w.octets()
	}
}
