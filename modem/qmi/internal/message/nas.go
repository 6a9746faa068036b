package message

import (
	"bytes"
	"cmp"
	"math"
	"slices"

	"mbmsd/modem"
	"mbmsd/modem/qmi/internal/qmux"
)

// Switch is the state of the modem-wide eMBMS switch.
type Switch struct {
	On    bool
	Trace Tag
}

// ReadSwitch reads a GetSwitch response or SwitchChanged.
func ReadSwitch(f qmux.Frame) (Switch, error) {
	on, trace := f.TLVs.Read(0x10), ReadTag(f.TLVs, 0x11)
	if f.Kind == qmux.Indication {
		on, trace = f.TLVs.Read(0x01), ReadTag(f.TLVs, 0x10)
	}
	s := Switch{On: on.Bool(), Trace: trace}
	return s, check("eMBMS state", on)
}

// Values in system information and the serving system.
const (
	InService  = 2
	Registered = 1
	RadioLTE   = 8
)

const cellIDMask = 1<<28 - 1

// System is what one message says of the network. A message may leave out any part.
type System struct {
	Service modem.Support // full LTE service
	MBMS    modem.Support
	Cell    modem.Cell
}

// Or fills the parts that s leaves out from other.
func (s System) Or(other System) System {
	return System{cmp.Or(s.Service, other.Service), cmp.Or(s.MBMS, other.MBMS), cmp.Or(s.Cell, other.Cell)}
}

// SupportOf turns a known answer into a Support.
func SupportOf(yes bool) modem.Support {
	if yes {
		return modem.Supported
	}
	return modem.Unsupported
}

// ReadSystem reads a GetSystem response or SystemChanged, passing over parts
// that are cut short.
func ReadSystem(f qmux.Frame) System {
	var s System
	var shift uint8 // the indication's coverage TLVs are numbered one higher
	if f.Kind == qmux.Indication {
		shift = 1
	}
	if r := f.TLVs.Read(0x14); r.Len() > 0 {
		s.Service = SupportOf(r.U8() == InService)
	}
	if r := f.TLVs.Read(0x26 + shift); r.Len() > 0 {
		s.MBMS = SupportOf(r.Bool())
	}
	const available, unknown = 1, 4
	r := f.TLVs.Read(0x46 + shift)
	if state := r.U32(); r.OK() && state < unknown {
		s.MBMS = SupportOf(state == available)
	}
	s.Cell = readCell(f.TLVs.Read(0x19))
	return s
}

func readCell(r *qmux.Reader) (cell modem.Cell) {
	r.Bytes(11) // domain, capability, roaming, forbidden, LAC
	if valid, id := r.Bool(), r.U32(); valid {
		cell.ID, cell.HasID = id&cellIDMask, true
	}
	r.Bytes(3) // reject cause
	if valid, digits := r.Bool(), r.Bytes(6); valid {
		if digits[5] < '0' || digits[5] > '9' {
			digits = digits[:5]
		}
		cell.PLMN, _ = modem.ParsePLMN(string(digits)) // stays zero if unreadable
	}
	if valid, tac := r.Bool(), r.U16(); valid {
		cell.TAC, cell.HasTAC = tac, true
	}
	if !r.OK() {
		return modem.Cell{}
	}
	return cell
}

// ReadServingSystem reads the ServingSystem response or indication. It says
// nothing of MBMS.
func ReadServingSystem(f qmux.Frame) System {
	var s System
	idTLV, tacTLV, digitsTLV := uint8(0x1D), uint8(0x24), uint8(0x27)
	if f.Kind == qmux.Indication {
		idTLV, tacTLV, digitsTLV = 0x1E, 0x25, 0x29
	}
	r := f.TLVs.Read(0x01)
	if state, radios := r.Bytes(4)[0], r.Bytes(int(r.U8())); r.OK() {
		s.Service = SupportOf(state == Registered && bytes.IndexByte(radios, RadioLTE) >= 0)
	}
	r = f.TLVs.Read(0x12)
	if mcc, mnc := r.U16(), r.U16(); r.OK() && max(mcc, mnc) <= 999 {
		s.Cell.PLMN = modem.PLMN{MCC: mcc, MNC: mnc, MNCDigits: 2}
		if mnc > 99 || f.TLVs.Read(digitsTLV).Bytes(5)[4] != 0 {
			s.Cell.PLMN.MNCDigits = 3
		}
	}
	id, tac := f.TLVs.Read(idTLV), f.TLVs.Read(tacTLV)
	s.Cell.ID, s.Cell.TAC = id.U32()&cellIDMask, tac.U16()
	s.Cell.HasID, s.Cell.HasTAC = id.OK(), tac.OK()
	return s
}

// ReadSignal reads the response to GetSignal or GetSignalExt, leaving out
// areas whose SNR is not a finite number.
func ReadSignal(f qmux.Frame) (areas []modem.AreaSignal, err error) {
	r := f.TLVs.Read(0x11)
	// An older edition has three-byte entries, with the SNR in one byte.
	narrow := r.Len() == 1+3*int(f.TLVs.Read(0x11).U8())
	r.Each(func() {
		area := modem.AreaSignal{Area: modem.MBSFNArea(r.U8())}
		switch {
		case f.ID == GetSignalExt:
			area.SNR, _, area.TMGIs = r.F32(), r.F32(), readBearers(r)
		case narrow:
			area.SNR, _ = float32(int8(r.U8())), r.U8()
		default:
			area.SNR, _ = r.F32(), r.U8()
		}
		if snr := float64(area.SNR); !math.IsNaN(snr) && !math.IsInf(snr, 0) && len(areas) < modem.MaxMBSFNAreas {
			areas = append(areas, area)
		}
	})
	return areas, check("signal list", r)
}

func readBearers(r *qmux.Reader) (tmgis []modem.TMGI) {
	r.Each(func() {
		// The TMGI follows the radio bearer id and the session id.
		if t, err := modem.TMGIFromBytes(r.Bytes(9)[3:]); err == nil && !slices.Contains(tmgis, t) {
			tmgis = append(tmgis, t)
		}
	})
	return tmgis
}
