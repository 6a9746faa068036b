package sim

import (
	"errors"
	"slices"
	"time"

	"mbmsd/agent/internal/core"
	"mbmsd/modem"
)

// Below, between and above the default thresholds.
const badSNR, middlingSNR, goodSNR = -3, 2, 15

const mcchPeriod = 10240 * ms // the longest modification period (TS 36.331)

var errOffAir = errors.New("not on the air")

// radio is the cell, and a modem that keeps the promises of its supervisor.
type radio struct {
	coverage   modem.Coverage
	area       modem.SAI
	offAir     [bearers]bool
	snr        [bearers]float32
	failing    [bearers]bool
	threatened [bearers]bool // about to be suspended

	resetting bool
	open      bool
	watched   int
	pending   [bearers]int // the number of the activation that awaits its answer
	active    [bearers]bool
	requests  int
}

func newRadio() radio {
	return radio{coverage: modem.MBMSCoverage, area: 1, snr: [bearers]float32{goodSNR, goodSNR, goodSNR, goodSNR}}
}

func (w *world) broadcast(b bearer) bool {
	return !w.radio.offAir[b] && w.service.offers[b].areas.has(w.radio.area)
}
func (w *world) available(b bearer) bool {
	return w.radio.coverage == modem.MBMSCoverage && w.broadcast(b)
}

// receives reports whether a bearer's packets come out of the modem.
func (w *world) receives(b bearer) bool {
	r := &w.radio
	return r.active[b] && w.available(b) && !r.failing[b] && r.snr[b] > badSNR
}

func (w *world) modemIsFull() bool {
	held := 0
	for b := range bearers {
		if w.radio.active[b] || w.radio.pending[b] != 0 {
			held++
		}
	}
	return w.Limit > 0 && held >= w.Limit
}

func (w *world) emit(e modem.Event) {
	if w.radio.open {
		w.inProcess(queueTime, func() {
			w.judge.told(e)
			w.step(core.FromModem{Event: e})
		})
	}
}

func (w *world) openModem() {
	r := &w.radio
	if r.resetting || w.daemon.core == nil {
		return
	}
	w.note("modem is ready")
	r.open = true
	w.emit(modem.CoverageChanged{Coverage: r.coverage})
	w.tellPlace()
	w.tellSignal()
	w.emit(modem.Ready{Info: modem.Info{Capabilities: modem.Capabilities{MaxActive: either(w.TellsLimit, w.Limit, 0)}}})
	w.tellOnAir()
}

func (w *world) closeModem() {
	w.radio.open, w.radio.pending, w.radio.active = false, [bearers]int{}, [bearers]bool{}
}

func (w *world) resetModem(takes time.Duration) {
	if w.radio.resetting {
		return
	}
	w.note("modem resets")
	w.emit(modem.Down{Cause: modem.ErrRestarted})
	w.closeModem()
	w.radio.resetting = true
	w.later(takes, func() {
		w.radio.resetting = false
		w.openModem()
	})
}

func (w *world) activate(b bearer) {
	r := &w.radio
	w.note("    activate %v", b)
	switch {
	case !r.open || r.pending[b] != 0:
		return
	case !r.active[b] && w.modemIsFull():
		if w.TellsLimit {
			w.fail("limit: %v is asked of a modem that has said it is full", b)
		}
		w.emit(modem.Lost{TMGI: b.tmgi(), Cause: modem.ErrLimit})
		return
	}
	r.requests++
	request := r.requests
	r.pending[b] = request
	w.after(w.AnswerTime, func() {
		if r.pending[b] == request {
			w.answerActivation(b)
		}
	})
}

func (w *world) answerActivation(b bearer) {
	if !w.available(b) {
		w.lose(b)
		return
	}
	w.note("modem receives %v", b)
	w.radio.pending[b], w.radio.active[b] = 0, true
	if w.emit(modem.Activated{TMGI: b.tmgi()}); w.radio.failing[b] {
		w.tellFailing()
	}
}

func (w *world) deactivate(b bearer) {
	w.note("    deactivate %v", b)
	w.radio.pending[b], w.radio.active[b] = 0, false
	w.judge.bearers[b].lose()
}

func (w *world) lose(b bearer) {
	w.note("modem loses %v", b)
	w.radio.pending[b], w.radio.active[b] = 0, false
	w.emit(modem.Lost{TMGI: b.tmgi(), Cause: errOffAir})
}

// rescan has the modem notice what is no longer there.
func (w *world) rescan() {
	for b := range bearers {
		if w.radio.active[b] && (!w.broadcast(b) || (!w.available(b) && !w.HoldsOn)) {
			w.lose(b)
		}
	}
	w.tellOnAir()
}

func tmgisWhere(holds func(bearer) bool) (tmgis []modem.TMGI) {
	for b := range bearers {
		if holds(b) {
			tmgis = append(tmgis, b.tmgi())
		}
	}
	return tmgis
}

func (w *world) tellOnAir() {
	if w.TellsOnAir {
		w.emit(modem.OnAirChanged{TMGIs: tmgisWhere(w.available)})
	}
}

func (w *world) tellFailing() {
	w.emit(modem.FailingChanged{TMGIs: tmgisWhere(func(b bearer) bool { return w.radio.failing[b] && w.radio.active[b] })})
}

func (w *world) tellPlace() {
	w.emit(modem.CellChanged{Cell: modem.Cell{PLMN: home, ID: uint32(w.radio.area), HasID: true}})
	if w.TellsAreas {
		w.emit(modem.ServiceAreasChanged{Serving: []modem.SAI{w.radio.area}})
	}
}

func (w *world) tellSignal() {
	areas := make([]modem.AreaSignal, bearers)
	for b := range bearers {
		areas[b] = modem.AreaSignal{Area: modem.MBSFNArea(b), SNR: w.radio.snr[b], TMGIs: []modem.TMGI{b.tmgi()}}
	}
	w.emit(modem.SignalChanged{Areas: areas})
}

func (w *world) setCoverage(c modem.Coverage) {
	w.note("coverage: %v", c)
	w.radio.coverage = c
	w.emit(modem.CoverageChanged{Coverage: c})
	w.rescan()
}

func (w *world) move(to modem.SAI) {
	w.note("move to area %d", to)
	w.radio.area = to
	w.tellPlace()
	w.rescan()
}

func (w *world) setOnAir(b bearer, on bool) {
	if w.radio.offAir[b] == on {
		w.note("%v on air: %t", b, on)
		w.radio.offAir[b] = !on
		w.rescan()
	}
}

func (w *world) setSNR(b bearer, dB float32) {
	w.note("%v at %g dB", b, dB)
	w.radio.snr[b] = dB
	w.tellSignal()
}

func (w *world) setFailing(b bearer, failing bool) {
	w.note("%v fails to decode: %t", b, failing)
	w.radio.failing[b] = failing
	w.tellFailing()
}

// ending is what comes of a suspension notice.
type ending int

const (
	revoked ending = iota
	seenByModem
	seenByTap
)

// threaten gives notice for one MCH, repeats it, and ends it within a
// modification period (TS 24.379 14.2.3 notes 2 and 3).
func (w *world) threaten(mch []bearer, notice time.Duration, end ending, outage time.Duration) {
	if slices.ContainsFunc(mch, func(b bearer) bool { return w.radio.threatened[b] }) {
		return
	}
	tell := func(state modem.SuspensionState) {
		w.note("notice: %v %v", state, mch)
		for _, b := range mch {
			w.radio.threatened[b] = state == modem.Suspending
		}
		if state != modem.Suspended || end == seenByTap {
			w.emit(modem.Suspension{State: state, TMGIs: tmgisWhere(func(b bearer) bool { return slices.Contains(mch, b) })})
		}
	}
	tell(modem.Suspending)
	w.later(notice/2, func() { tell(modem.Suspending) })
	w.later(notice, func() {
		if tell(either(end == revoked, modem.NotSuspending, modem.Suspended)); end != revoked {
			for _, b := range mch {
				w.flap(func(off bool) { w.setOnAir(b, !off) }, 1, outage)
			}
		}
	})
}
