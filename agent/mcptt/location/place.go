package location

import (
	"fmt"
	"strconv"
	"strings"

	"mbmsd/modem"
)

// Scale is a way of dividing up the network.
type Scale uint8

// The values of Scale.
const (
	Cell Scale = iota
	TrackingArea
	PLMN
	ServiceArea
	MBSFNArea
	Scales = iota // how many there are
)

// Place names one division on some Scale, in the schema's form. Equal places
// have equal text.
type Place string

const (
	plmnDigits = 6
	cellBits   = 28
	tacBits    = 16
)

// PLMNPlace gives six digits, or "" for no network. A two-digit MNC gets a
// leading zero: the schema wants three, and does not say how to fill them.
func PLMNPlace(p modem.PLMN) Place {
	if p.IsZero() {
		return ""
	}
	return Place(fmt.Sprintf("%03d%03d", p.MCC, p.MNC))
}

// CellPlace gives the ECGI, or "" if part of it is unknown.
func CellPlace(c modem.Cell) Place { return within(c.PLMN, c.HasID, c.ID, cellBits) }

// TrackingAreaPlace gives the tracking area identity, or "" if part of it is unknown.
func TrackingAreaPlace(c modem.Cell) Place { return within(c.PLMN, c.HasTAC, uint32(c.TAC), tacBits) }

func within(p modem.PLMN, known bool, code uint32, bits int) Place {
	if p.IsZero() || !known || code>>bits != 0 {
		return ""
	}
	return PLMNPlace(p) + Place(fmt.Sprintf("%0*b", bits, code))
}

// AreaPlace gives an MBMS service area or an MBSFN area, in decimal.
func AreaPlace[T modem.SAI | modem.MBSFNArea](area T) Place { return Place(strconv.Itoa(int(area))) }

func (s Scale) parse(value string) (Place, error) {
	bits := [Scales]int{Cell: cellBits, TrackingArea: tacBits, ServiceArea: 16, MBSFNArea: 8}[s]
	if s == ServiceArea || s == MBSFNArea {
		area, err := strconv.ParseUint(strings.TrimPrefix(value, "+"), 10, bits)
		if err != nil {
			return "", fmt.Errorf("area %.40q: want 0 to %d", value, 1<<bits-1)
		}
		return AreaPlace(modem.SAI(area)), nil
	}
	if len(value) != plmnDigits+bits || strings.Trim(value[:plmnDigits], "0123456789") != "" || strings.Trim(value[plmnDigits:], "01") != "" {
		return "", fmt.Errorf("identity %.40q: want %d decimal and %d binary digits", value, plmnDigits, bits)
	}
	return Place(value), nil
}
