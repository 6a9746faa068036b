package message

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"sort"

	"mbmsd/modem"
	"mbmsd/modem/qmi/internal/qmux"
)

// Sizes of the modem's lists.
const (
	MaxTMGIs       = 128
	maxFrequencies = 64
)

// TechnologyEMBMS marks a data call as the eMBMS call.
const TechnologyEMBMS = 0x8882

// CallRequest starts the eMBMS call.
func CallRequest() qmux.TLV { return qmux.New(0x34).U16(TechnologyEMBMS) }

// EndReason says why a call failed or ended: its type in the low half, the reason above.
type EndReason uint32

// The reasons that concern eMBMS.
const (
	EndNotEnabled  EndReason = 1113<<16 | 3
	EndSwitchedOff EndReason = 1115<<16 | 3
)

// ReadEndReason gives the reason in a StartNetwork response or PacketStatus, or 0.
func ReadEndReason(tlvs qmux.TLVs) EndReason { return EndReason(tlvs.Read(0x11).U32()) }

func (e EndReason) String() string {
	switch e {
	case 0:
		return "no reason given"
	case EndNotEnabled:
		return "eMBMS is not enabled"
	case EndSwitchedOff:
		return "eMBMS was switched off"
	}
	return fmt.Sprintf("reason %d of type %d", uint32(e>>16), uint16(e))
}

// CallDown is the state of a call that has ended, in PacketStatus.
const CallDown = 1

// Extended errors, which come with qmux.Extended in TLV 0x10.
const (
	NotOurs        = 108
	BeingActivated = 111
	NotActive      = 124
	BeingStopped   = 203
)

// AppendTMGI appends a TMGI, which must have a PLMN, without a session id.
func AppendTMGI(t qmux.TLV, tmgi modem.TMGI) qmux.TLV { return t.Bytes(tmgi.Bytes()).U16(0) }

// ReadTMGI reads a TLV that holds one TMGI. The session id is of no interest.
func ReadTMGI(tlvs qmux.TLVs, typ uint8) (modem.TMGI, error) {
	r := tlvs.Read(typ)
	tmgi, err := modem.TMGIFromBytes(r.Bytes(6))
	return tmgi, errors.Join(err, check("TMGI", r))
}

// ReadTMGIs reads a counted list. It leaves out repeats, which differ only in
// session id, and entries whose PLMN is not decimal, which cannot be ours.
func ReadTMGIs(r *qmux.Reader) (tmgis []modem.TMGI) {
	r.Each(func() {
		if t, err := modem.TMGIFromBytes(r.Bytes(8)[:6]); err == nil && !slices.Contains(tmgis, t) {
			tmgis = append(tmgis, t)
		}
	})
	return tmgis
}

// ActivateRequest asks for a bearer. Frequencies go in the older 16-bit list
// when they all fit, since a modem refuses both lists together.
func ActivateRequest(a modem.Activation, tag Tag) qmux.TLVs {
	const highestPriority = 5
	var priority uint32
	if a.LiveCall {
		priority = highestPriority
	}
	tlvs := qmux.TLVs{AppendTMGI(qmux.New(0x01), a.TMGI), tag.TLV(0x10), qmux.New(0x11).U32(priority)}
	wide := slices.ContainsFunc(a.Frequencies, func(f modem.EARFCN) bool { return f > math.MaxUint16 })
	if len(a.Frequencies) > 0 && !wide {
		tlvs = append(tlvs, qmux.AppendList(qmux.New(0x12), a.Frequencies, maxFrequencies, AppendU16))
	}
	if len(a.Areas) > 0 {
		tlvs = append(tlvs, qmux.AppendList(qmux.New(0x13), a.Areas, modem.MaxSAIs, AppendU32))
	}
	if wide {
		tlvs = append(tlvs, qmux.AppendList(qmux.New(0x14), a.Frequencies, maxFrequencies, AppendU32))
	}
	return tlvs
}

// AppendU16 appends a frequency in 16 bits.
func AppendU16(t qmux.TLV, v modem.EARFCN) qmux.TLV { return t.U16(uint16(v)) }

// AppendU32 appends a SAI or a frequency in 32 bits.
func AppendU32[T modem.SAI | modem.EARFCN](t qmux.TLV, v T) qmux.TLV { return t.U32(uint32(v)) }

// Status is the outcome of an activation. As an error it is a failed one.
type Status uint32

// The values of Status.
const (
	Active            Status = 0
	AlreadyActive     Status = 1
	RetuningIdle      Status = 2
	RetuningConnected Status = 3
	SwitchedOff       Status = 0x10005
	MCCHUnread        Status = 0x10006
	NotInMCCH         Status = 0x10007
	NoMBMS            Status = 0x10008
	NoLTE             Status = 0x10009
	FrequencyConflict Status = 0x1000A
	NoSuchArea        Status = 0x10107
	TooMany           Status = 0x10108
)

func (s Status) Error() string {
	meaning := "activation failed"
	switch s {
	case SwitchedOff:
		meaning = "eMBMS is off"
	case MCCHUnread:
		meaning = "an MCCH has not been read yet"
	case NotInMCCH:
		meaning = "TMGI is not in the MCCH"
	case NoMBMS:
		meaning = "cell has no MBMS"
	case NoLTE:
		meaning = "no LTE service"
	case FrequencyConflict:
		meaning = "another TMGI is being received on another frequency"
	case NoSuchArea:
		meaning = "none of the service areas is available"
	case TooMany:
		meaning = modem.ErrLimit.Error()
	}
	return fmt.Sprintf("%s (status 0x%X)", meaning, uint32(s))
}

// Is makes a full modem match modem.ErrLimit.
func (s Status) Is(target error) bool { return s == TooMany && target == modem.ErrLimit }

// Outcome is the indication that follows Activate or Deactivate.
type Outcome struct {
	Status Status
	TMGI   modem.TMGI
	Tag    Tag
}

// ReadOutcome reads an Outcome.
func ReadOutcome(tlvs qmux.TLVs) (Outcome, error) {
	status := tlvs.Read(0x01)
	tmgi, err := ReadTMGI(tlvs, 0x02)
	o := Outcome{Status: Status(status.U32()), TMGI: tmgi, Tag: ReadTag(tlvs, 0x10)}
	return o, errors.Join(err, check("activation status", status))
}

// ListType says what a TMGI list holds.
type ListType uint8

// The values of ListType.
const (
	ActiveList ListType = iota
	AvailableList
	WarningList
)

// Reasons for an out-of-service warning.
const (
	MulticastLost  = 1
	WarningCleared = 2
)

// TMGIList is a complete list of active or available TMGIs, or a warning about some.
type TMGIList struct {
	Type    ListType
	TMGIs   []modem.TMGI
	Cleared bool // the warning is withdrawn
}

// ReadTMGIList reads a GetTMGIs response or TMGIsChanged.
func ReadTMGIList(tlvs qmux.TLVs) (TMGIList, error) {
	r, reason := tlvs.Read(0x10), tlvs.Read(0x11)
	if !r.OK() && reason.OK() { // a warning that names no TMGI
		return TMGIList{Type: WarningList, Cleared: reason.U32() == WarningCleared}, nil
	}
	list := TMGIList{Type: ListType(r.U8()), TMGIs: ReadTMGIs(r)}
	if list.Type == WarningList {
		list.Cleared = reason.U32() == WarningCleared || (!reason.OK() && len(list.TMGIs) == 0)
	}
	return list, check("TMGI list", r)
}

// ReadSAIs gives the SAIs of the serving frequency from a GetSAIs response or
// SAIsChanged. listed is false if neither list is there, which is how a modem
// says "none" but also what an empty answer looks like.
func ReadSAIs(f qmux.Frame) (serving []modem.SAI, listed bool, err error) {
	wide := uint8(0x11)
	if f.Kind == qmux.Indication {
		wide = 0x12
	}
	r, frequencySize := f.TLVs.Read(wide), 4
	if !r.OK() {
		r, frequencySize = f.TLVs.Read(0x10), 2
	}
	if !r.OK() {
		return nil, false, nil
	}
	r.Each(func() {
		r.Bytes(frequencySize)
		isServing := r.Bool()
		r.Each(func() {
			if sai := r.U32(); isServing && sai <= math.MaxUint16 {
				serving = append(serving, modem.SAI(sai))
			}
		})
	})
	sort.Slice(serving, func(i, j int) bool { return serving[i] < serving[j] })
	return slices.Compact(serving), true, check("SAI list", r)
}
