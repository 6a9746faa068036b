// Package trace records modem traffic, SIP and subchannel control in a pcapng
// file, with subscriber identities and key material masked, and reads such a
// file back. docs/diagnosis.md describes the format.
package trace

import (
	"net/netip"
	"time"

	"mbmsd/board"
	"mbmsd/modem"
	"mbmsd/modem/at"
	"mbmsd/modem/qmi"
)

// Kind says what a record holds. Each is an interface of the capture.
type Kind uint8

// The values of Kind.
const (
	AT         Kind = iota // one line, without its line end
	QMI                    // one QMUX frame
	SIP                    // one message
	Subchannel             // one RTCP packet, in the clear
	Driver                 // a Note, as JSON
	kinds
)

func (k Kind) String() string { return [kinds]string{"at", "qmi", "sip", "subchannel", "driver"}[k] }

// Record is one packet of a capture.
type Record struct {
	Time     time.Time
	Kind     Kind
	Outgoing bool
	Data     []byte
	// Dropped counts the records that were lost since the one before.
	Dropped uint64

	from, to netip.AddrPort
	note     *Note
}

// Note tells what a modem driver was asked to do, or what became of it. With
// the notes, recorded traffic can be played to a driver again.
type Note struct {
	Step       Step              `json:"step"`
	Setup      *Setup            `json:"setup,omitempty"`
	Activation *modem.Activation `json:"activation,omitempty"`
	TMGI       *modem.TMGI       `json:"tmgi,omitempty"`
	Interest   *modem.Interest   `json:"interest,omitempty"`
}

// Step says what a Note is about.
type Step string

// The values of Step, with the field that each sets.
const (
	Start      Step = "start"      // Setup: the daemon starts to look after the modem
	Resume     Step = "resume"     // Setup and Interest: it had started before this file did
	Probe      Step = "probe"      // Setup: a probe begins
	Activate   Step = "activate"   // Activation
	Deactivate Step = "deactivate" // TMGI
	Watch      Step = "watch"      // Interest
	Ready      Step = "ready"
	Down       Step = "down"
	Unplugged  Step = "unplugged" // down, because the port went away
	Stop       Step = "stop"
)

// Setup holds the settings that decide what a driver says. It names no device.
type Setup struct {
	Driver            string
	CommandTimeout    time.Duration             `json:",omitzero"`
	ActivationTimeout time.Duration             `json:",omitzero"`
	MaxActive         int                       `json:",omitzero"`
	InitCommands      []string                  `json:",omitzero"` // as traced: without their arguments
	SuspensionURC     string                    `json:",omitzero"`
	Formats           at.Formats                `json:",omitzero"`
	MuxID             uint8                     `json:",omitzero"`
	Endpoint          qmi.Endpoint              `json:",omitzero"`
	Suspension        *qmi.SuspensionIndication `json:",omitzero"`
}

// SetupOf picks a Setup from a modem's settings.
func SetupOf(s board.Settings) *Setup {
	setup := &Setup{
		Driver: s.Driver, CommandTimeout: s.AT.CommandTimeout, ActivationTimeout: s.AT.ActivationTimeout,
		MaxActive: s.AT.MaxActive, SuspensionURC: s.AT.SuspensionURC, Formats: s.AT.Formats,
		MuxID: s.QMI.MuxID, Endpoint: s.QMI.Endpoint, Suspension: s.QMI.Suspension,
	}
	for _, command := range s.AT.InitCommands {
		setup.InitCommands = append(setup.InitCommands, maskInitCommand(command))
	}
	return setup
}
