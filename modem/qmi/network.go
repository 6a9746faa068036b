package qmi

import (
	"slices"

	"mbmsd/modem"
	"mbmsd/modem/internal/sorted"
	"mbmsd/modem/qmi/internal/message"
)

// network keeps what the modem has said of the cell, and emits what changes.
// It does no I/O.
type network struct {
	emit modem.Emit

	system        message.System
	hasSystemInfo bool // else the serving system stands in
	sais          []modem.SAI
	hasSAIs       bool
	onAir         []modem.TMGI
	hasOnAir      bool

	systemNews, saiNews, onAirNews moment // of the last indication on each
}

func coverageOf(s message.System) modem.Coverage {
	switch {
	case s.Service == modem.Unsupported:
		return modem.NoService
	case s.MBMS == modem.Supported:
		return modem.MBMSCoverage
	case s.MBMS == modem.Unsupported:
		return modem.UnicastOnly
	}
	return modem.CoverageUnknown
}

// setSystem takes the parts that a message has and keeps the others.
func (n *network) setSystem(s message.System) {
	old := n.system
	if s = s.Or(old); s.Service == modem.Unsupported {
		s = message.System{Service: modem.Unsupported}
	}
	n.system = s
	if coverage := coverageOf(s); coverage != coverageOf(old) {
		n.emit(modem.CoverageChanged{Coverage: coverage})
	}
	if s.Cell != old.Cell {
		n.emit(modem.CellChanged{Cell: s.Cell})
	}
}

func (n *network) setSAIs(serving []modem.SAI) {
	if !n.hasSAIs || !slices.Equal(serving, n.sais) {
		n.sais, n.hasSAIs = serving, true
		n.emit(modem.ServiceAreasChanged{Serving: slices.Clone(serving)})
	}
}

func (n *network) setOnAir(tmgis []modem.TMGI) {
	tmgis = sorted.TMGIs(tmgis)
	if !n.hasOnAir || !slices.Equal(tmgis, n.onAir) {
		n.onAir, n.hasOnAir = tmgis, true
		n.emit(modem.OnAirChanged{TMGIs: slices.Clone(tmgis)})
	}
}

// rulesOut reports whether a TMGI cannot be received here, as far as is known.
func (n *network) rulesOut(t modem.TMGI) bool {
	coverage := coverageOf(n.system)
	return coverage == modem.NoService || coverage == modem.UnicastOnly || (n.hasOnAir && !slices.Contains(n.onAir, t))
}
