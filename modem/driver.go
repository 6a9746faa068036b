// Package modem is the contract between the agent and an LTE modem: radio
// identifiers, events, capabilities and the driver interface. It does no I/O.
package modem

import (
	"context"
	"errors"
)

// Driver is one open conversation with a modem. When it ends, for whatever
// reason, everything asked of the modem counts as lost and the owner opens a
// new one.
//
// A driver is opened with an Emit function. Before opening returns it has
// switched eMBMS on, stopped the TMGIs that an earlier run left active, and
// emitted what it can tell of CoverageChanged, CellChanged and
// ServiceAreasChanged. Its methods are called from one goroutine at a time.
type Driver interface {
	// Info describes the modem as found when it was opened.
	Info() Info
	// Activate asks for reception. If it returns nil, Activated or Lost
	// follows or has been emitted already; if not, neither does.
	Activate(context.Context, Activation) error
	// Deactivate ends reception, or a pending activation. It emits no Lost.
	Deactivate(context.Context, TMGI) error
	// Watch replaces what the driver keeps an eye on; at first, nothing.
	Watch(context.Context, Interest) error
	// Done is closed once the conversation has ended: the port went away, the
	// modem restarted or fell silent, or Close was called.
	Done() <-chan struct{}
	// Err says why Done was closed.
	Err() error
	// Close gives back what the driver holds in the modem, if the modem still
	// answers, and closes the port. Nothing is emitted after it returns.
	Close() error
}

// Emit receives a driver's events, in order, one call at a time. It returns
// promptly and does not call the driver.
type Emit func(Event)

// Reasons that a driver wraps in its errors, for its owner to act on.
var (
	ErrSilent      = errors.New("modem does not answer")
	ErrRestarted   = errors.New("modem restarted")
	ErrUnplugged   = errors.New("modem is gone")
	ErrNotReady    = errors.New("modem is not ready") // SIM missing, locked or busy; radio off
	ErrUnsupported = errors.New("modem has no eMBMS support")
	ErrLimit       = errors.New("modem cannot receive more TMGIs")
)

// Activation asks for one bearer. Its TMGI always has a PLMN.
type Activation struct {
	TMGI        TMGI
	Areas       []SAI // at most MaxSAIs, the serving ones first
	Frequencies []EARFCN
	LiveCall    bool // ranks above bearers that are only monitored
}

// Interest says what is worth polling for. With the zero value a driver sends
// nothing of its own accord, which saves the battery.
type Interest struct {
	// Bearers are the announced TMGIs, active or not. While there are any, the
	// driver polls for what the modem may not volunteer, and so notices silence.
	Bearers []TMGI
	// Location asks for the serving cell and areas even with no bearer.
	Location bool
}

// Info says what a modem is and what it offers.
type Info struct {
	Driver       string // "qmi", "at-mediatek", ...
	Device       string
	Interface    string // the link that carries MBMS packets, if known
	Manufacturer string
	Model        string
	Revision     string
	Capabilities Capabilities
}

// Capabilities lists the parts of MBMS reception that a modem offers.
type Capabilities struct {
	Activation       Support
	ServiceAreas     Support
	Quality          Support
	SuspensionNotice Support
	MaxActive        int // TMGIs at once; 0 if unknown
}

// Support is a three-valued answer: not knowing differs from no.
type Support uint8

// The values of Support.
const (
	SupportUnknown Support = iota
	Supported
	Unsupported
)

func (s Support) String() string { return [...]string{"unknown", "yes", "no"}[s] }

// Direction says which way traced bytes went.
type Direction uint8

// The values of Direction.
const (
	ToModem Direction = iota
	FromModem
)

// Protocol names the framing of traced bytes.
type Protocol uint8

// The values of Protocol.
const (
	AT Protocol = iota
	QMI
)

// Tracer sees each whole AT line (without its line end) or QMUX frame. It
// returns promptly and does not keep data. A nil Tracer is not called.
type Tracer func(p Protocol, d Direction, data []byte)
