// Package message gives meaning to QMI messages: their ids, and pure functions
// between TLVs and the values of package modem. docs/qmi.md gives each one's standing.
package message

import (
	"fmt"

	"mbmsd/modem/qmi/internal/qmux"
)

const (
	ctl = qmux.ID(qmux.CTL) << 16
	wds = qmux.ID(qmux.WDS) << 16
	dms = qmux.ID(qmux.DMS) << 16
	nas = qmux.ID(qmux.NAS) << 16
	wda = qmux.ID(qmux.WDA) << 16
)

// Message ids. A request, its response and an indication may share one.
const (
	VersionInfo   = ctl | 0x0021
	AllocateID    = ctl | 0x0022
	ReleaseID     = ctl | 0x0023
	IDRevoked     = ctl | 0x0024
	IDInvalid     = ctl | 0x0025
	Sync          = ctl | 0x0027
	ProxyOpen     = ctl | 0xFF00
	RegisterWDS   = wds | 0x0003
	StartNetwork  = wds | 0x0020
	StopNetwork   = wds | 0x0021
	PacketStatus  = wds | 0x0022
	Activate      = wds | 0x0065
	Deactivate    = wds | 0x0066
	GetTMGIs      = wds | 0x0067
	TMGIsChanged  = wds | 0x0068
	GetSAIs       = wds | 0x00A0
	SAIsChanged   = wds | 0x00A1
	BindMux       = wds | 0x00A2
	InterestAsked = wds | 0x00BE
	SetInterest   = wds | 0x00BF
	Manufacturer  = dms | 0x0021
	Model         = dms | 0x0022
	Revision      = dms | 0x0023
	GetMode       = dms | 0x002D
	SetMode       = dms | 0x002E
	RegisterNAS   = nas | 0x0003
	ServingSystem = nas | 0x0024
	GetSystem     = nas | 0x004D
	SystemChanged = nas | 0x004E
	SetSwitch     = nas | 0x0062
	GetSwitch     = nas | 0x0063
	SwitchChanged = nas | 0x0064
	GetSignal     = nas | 0x006F
	GetSignalExt  = nas | 0x0081
	SetFormat     = wda | 0x0020
	GetFormat     = wda | 0x0021
)

// Tag is a number that the client chooses and the modem repeats: "tx" in WDS,
// "trace" in NAS.
type Tag int16

// NoTag stands for none.
const NoTag Tag = -1

// ReadTag gives the tag in a TLV, or NoTag.
func ReadTag(tlvs qmux.TLVs, typ uint8) Tag {
	r := tlvs.Read(typ)
	if tag := Tag(r.U16()); r.OK() {
		return tag
	}
	return NoTag
}

// TLV writes the tag.
func (t Tag) TLV(typ uint8) qmux.TLV { return qmux.New(typ).U16(uint16(t)) }

// check turns readers that ran out into an error.
func check(what string, readers ...*qmux.Reader) error {
	for _, r := range readers {
		if !r.OK() {
			return fmt.Errorf("%w: %s is missing or cut short", qmux.ErrMalformed, what)
		}
	}
	return nil
}
