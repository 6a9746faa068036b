package modem

// Event is something learnt from the modem. An event that describes state
// gives all of it, so a repeat is harmless. TMGIs in events have a PLMN, except
// where a suspension notice gave none.
type Event interface{ modemEvent() }

// Ready says that a driver is open and has told the radio's state. It comes
// from the driver's owner.
type Ready struct{ Info Info }

// Down says that there is no usable modem, and that all state told so far is
// void. It comes from the driver's owner.
type Down struct{ Cause error }

// Coverage is what the serving cell offers.
type Coverage uint8

// The values of Coverage.
const (
	CoverageUnknown Coverage = iota
	NoService
	UnicastOnly
	MBMSCoverage
)

func (c Coverage) String() string {
	return [...]string{"unknown", "no-service", "unicast-only", "mbms"}[c]
}

// CoverageChanged gives the coverage and, if the modem tells, the cell's MBSFN areas.
type CoverageChanged struct {
	Coverage Coverage
	Areas    []MBSFNArea
}

// CellChanged gives the serving cell; the zero Cell when there is none.
type CellChanged struct{ Cell Cell }

// ServiceAreasChanged gives the SAIs of the serving frequency. An empty list
// means none; a modem that cannot tell never emits this.
type ServiceAreasChanged struct{ Serving []SAI }

// OnAirChanged gives the TMGIs that the cell broadcasts, active here or not.
type OnAirChanged struct{ TMGIs []TMGI }

// Activated says that the modem now receives a TMGI.
type Activated struct{ TMGI TMGI }

// Lost says that an activation failed or that reception ended unasked. The
// modem no longer holds the request: only a new Activate brings the TMGI back.
type Lost struct {
	TMGI  TMGI
	Cause error // wraps ErrLimit if the modem is full
}

// FailingChanged gives the active TMGIs that the modem now fails to decode.
type FailingChanged struct{ TMGIs []TMGI }

// SignalChanged gives the latest measurement of each MBSFN area. An empty list
// means that quality is unknown.
type SignalChanged struct{ Areas []AreaSignal }

// AreaSignal is the quality of one MBSFN area.
type AreaSignal struct {
	Area  MBSFNArea
	SNR   float32 // dB; always finite
	TMGIs []TMGI  // received from this area, if the modem tells
}

// Suspension is the network's notice about bearers on one MCH (TS 24.379 14.3.3.1).
type Suspension struct {
	State  SuspensionState
	TMGIs  []TMGI
	Others []TMGI // the rest of the same MCH, if known
}

// SuspensionState is the step of a suspension that a notice tells of.
type SuspensionState uint8

// The values of SuspensionState.
const (
	Suspending    SuspensionState = iota + 1 // about to be suspended
	NotSuspending                            // the decision was revoked
	Suspended                                // gone from the MCCH after a notice
)

func (s SuspensionState) String() string {
	return [...]string{"none", "suspending", "not-suspending", "suspended"}[s]
}

// Malformed tells of a line or frame that was dropped, so that it can be counted.
type Malformed struct{ Cause error }

func (Ready) modemEvent()               {}
func (Down) modemEvent()                {}
func (CoverageChanged) modemEvent()     {}
func (CellChanged) modemEvent()         {}
func (ServiceAreasChanged) modemEvent() {}
func (OnAirChanged) modemEvent()        {}
func (Activated) modemEvent()           {}
func (Lost) modemEvent()                {}
func (FailingChanged) modemEvent()      {}
func (SignalChanged) modemEvent()       {}
func (Suspension) modemEvent()          {}
func (Malformed) modemEvent()           {}
