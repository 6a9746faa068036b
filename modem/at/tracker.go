package at

import (
	"errors"
	"fmt"
	"slices"

	"mbmsd/modem"
	"mbmsd/modem/internal/sorted"
)

var (
	errNoCoverage = errors.New("no MBMS coverage")
	errOffAir     = errors.New("the cell does not broadcast it")
	errInactive   = errors.New("the modem no longer lists it as active")
)

// tracker turns what the modem says into events, each change once. It does no
// I/O: what it needs done, it leaves for the driver to find.
type tracker struct {
	emit modem.Emit

	bearers  []*bearer // in the order asked for
	releases []*release
	stale    bool  // something changed that only a poll can tell
	fatal    error // the conversation cannot go on

	reported     modem.CoverageChanged // by the dialect
	registration registration
	wasAttached  bool
	witnesses    map[string]bool // settings that the modem has read back as we set them
	echoed       bool            // since ATE0
	echoIsOff    bool            // and stayed off throughout the set-up

	// The last events; nil before the first.
	coverage *modem.CoverageChanged
	cell     *modem.Cell
	sais     *[]modem.SAI
	onAir    *[]modem.TMGI
}

func newTracker(emit modem.Emit) tracker { return tracker{emit: emit, witnesses: map[string]bool{}} }

func (t *tracker) setCoverage(coverage modem.Coverage, areas ...modem.MBSFNArea) {
	t.reported = modem.CoverageChanged{Coverage: coverage}
	if coverage == modem.MBMSCoverage {
		t.reported.Areas = areas
	}
	t.publishCoverage()
}

// publishCoverage lets a lost registration overrule the dialect. A modem that
// was never registered may just not use +CEREG, so there the dialect prevails.
func (t *tracker) publishCoverage() {
	now := t.reported
	if t.registration.state == detached && (t.wasAttached || now.Coverage == modem.CoverageUnknown) {
		now = modem.CoverageChanged{Coverage: modem.NoService}
	}
	if t.coverage == nil || t.coverage.Coverage != now.Coverage || !slices.Equal(t.coverage.Areas, now.Areas) {
		t.coverage = &now
		t.emit(now)
	}
	if t.outOfCoverage() {
		t.loseActive(errNoCoverage, func(*bearer) bool { return true })
	}
}

func (t *tracker) outOfCoverage() bool {
	return t.coverage != nil && (t.coverage.Coverage == modem.NoService || t.coverage.Coverage == modem.UnicastOnly)
}

// setRegistration holds a new cell back until setOperator: its PLMN may be new too.
func (t *tracker) setRegistration(r registration) {
	t.registration = r
	t.wasAttached = t.wasAttached || r.state == attached
	t.publishCoverage()
	if r.state == detached {
		t.setCell(modem.Cell{})
	}
}

// setOperator takes the zero PLMN if the modem does not tell.
func (t *tracker) setOperator(plmn modem.PLMN) {
	if t.registration.state == attached {
		cell := t.registration.cell
		cell.PLMN = plmn
		t.setCell(cell)
	}
}

func (t *tracker) setCell(cell modem.Cell) {
	if t.cell == nil || *t.cell != cell {
		t.cell = &cell
		t.emit(modem.CellChanged{Cell: cell})
	}
}

func (t *tracker) setServiceAreas(sais []modem.SAI) {
	if t.sais == nil || !slices.Equal(*t.sais, sais) {
		t.sais = &sais
		t.emit(modem.ServiceAreasChanged{Serving: slices.Clone(sais)})
	}
}

// setOnAir takes the whole list of what the cell broadcasts.
func (t *tracker) setOnAir(tmgis []modem.TMGI, from source) {
	tmgis = slices.Compact(sorted.TMGIs(tmgis))
	t.loseActive(errOffAir, func(b *bearer) bool { return from.knows(b) && !slices.Contains(tmgis, b.TMGI) })
	if t.onAir == nil || !slices.Equal(*t.onAir, tmgis) {
		t.onAir = &tmgis
		t.emit(modem.OnAirChanged{TMGIs: slices.Clone(tmgis)})
	}
}

// witness notices a reset that left no banner: a setting that once read back
// as we made it no longer does.
func (t *tracker) witness(setting string, holds bool) {
	if holds {
		t.witnesses[setting] = true
	} else if t.witnesses[setting] {
		t.fatal = fmt.Errorf("%w: it has forgotten %s", modem.ErrRestarted, setting)
	}
}

// observeEcho is the last resort on a modem that reads no setting back: a
// reset undoes ATE0.
func (t *tracker) observeEcho() {
	t.echoed = true
	if t.echoIsOff && len(t.witnesses) == 0 {
		t.fatal = fmt.Errorf("%w: it echoes commands again", modem.ErrRestarted)
	}
}

func (t *tracker) malformed(line string, cause error) {
	t.emit(modem.Malformed{Cause: fmt.Errorf("modem line %.80q: %w", line, cause)})
}
