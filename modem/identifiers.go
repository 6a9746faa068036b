package modem

import (
	"cmp"
	"encoding/hex"
	"fmt"
	"strconv"
)

// SAI is an MBMS service area identity (TS 23.003 15.3).
type SAI uint16

// MBSFNArea identifies one of a cell's MBSFN areas. It is not a SAI.
type MBSFNArea uint8

// EARFCN is a downlink carrier number.
type EARFCN uint32

// Bounds of the radio interface (TS 36.331).
const (
	MaxSAIs              = 64
	MaxMBSFNAreas        = 8
	MaxEARFCN     EARFCN = 262143
)

// PLMN identifies a network. The zero value stands for none.
type PLMN struct {
	MCC, MNC  uint16
	MNCDigits uint8 // 2 or 3: 001-01 and 001-001 are different networks
}

// ParsePLMN reads an MCC followed by an MNC, five or six digits in all.
func ParsePLMN(digits string) (PLMN, error) {
	if len(digits) == 5 || len(digits) == 6 {
		mcc, errMCC := strconv.ParseUint(digits[:3], 10, 16)
		mnc, errMNC := strconv.ParseUint(digits[3:], 10, 16)
		if errMCC == nil && errMNC == nil {
			return PLMN{MCC: uint16(mcc), MNC: uint16(mnc), MNCDigits: uint8(len(digits) - 3)}, nil
		}
	}
	return PLMN{}, fmt.Errorf("PLMN %.16q: want 5 or 6 decimal digits", digits)
}

// IsZero reports whether p names no network.
func (p PLMN) IsZero() bool { return p == PLMN{} }

// String gives the form that ParsePLMN reads, or "" for no network.
func (p PLMN) String() string {
	if p.IsZero() {
		return ""
	}
	return fmt.Sprintf("%03d%0*d", p.MCC, int(p.MNCDigits), p.MNC)
}

// Cell is an E-UTRAN cell. A part that the modem cannot tell is left zero.
type Cell struct {
	PLMN   PLMN
	ID     uint32 // 28 bits
	TAC    uint16
	HasID  bool
	HasTAC bool
}

// TMGI identifies an MBMS bearer. Without a PLMN it means the serving network.
type TMGI struct {
	Service uint32 // 24 bits
	PLMN    PLMN
}

// ParseTMGI reads the hex form of TMGIFromBytes, in either case.
func ParseTMGI(text string) (TMGI, error) {
	octets, err := hex.DecodeString(text)
	if err != nil || (len(octets) != 3 && len(octets) != 6) {
		return TMGI{}, fmt.Errorf("TMGI %.32q: want 6 or 12 hex digits", text)
	}
	return TMGIFromBytes(octets)
}

// TMGIFromBytes reads the value part of TS 24.008 10.5.6.13: three octets of
// service id, then optionally the PLMN in swapped BCD.
func TMGIFromBytes(b []byte) (TMGI, error) {
	if len(b) != 3 && len(b) != 6 {
		return TMGI{}, fmt.Errorf("TMGI of %d octets: want 3 or 6", len(b))
	}
	t := TMGI{Service: uint32(b[0])<<16 | uint32(b[1])<<8 | uint32(b[2])}
	if len(b) == 3 {
		return t, nil
	}
	mcc, okMCC := decimal(b[3]&0xF, b[3]>>4, b[4]&0xF)
	mnc, okMNC := decimal(b[5]&0xF, b[5]>>4, b[4]>>4)
	t.PLMN.MNCDigits = 3
	if b[4]>>4 == 0xF {
		mnc, okMNC = decimal(0, b[5]&0xF, b[5]>>4)
		t.PLMN.MNCDigits = 2
	}
	if !okMCC || !okMNC {
		return TMGI{}, fmt.Errorf("TMGI %X: its PLMN has a digit that is not decimal", b)
	}
	t.PLMN.MCC, t.PLMN.MNC = mcc, mnc
	return t, nil
}

func decimal(hundreds, tens, ones byte) (value uint16, ok bool) {
	return uint16(hundreds)*100 + uint16(tens)*10 + uint16(ones), max(hundreds, tens, ones) <= 9
}

// Bytes gives the form that TMGIFromBytes reads.
func (t TMGI) Bytes() []byte {
	b := append(make([]byte, 0, 6), byte(t.Service>>16), byte(t.Service>>8), byte(t.Service))
	if t.PLMN.IsZero() {
		return b
	}
	d := t.PLMN.String() + "?" // '?' is 0x3F: the filler nibble of a two-digit MNC
	return append(b, d[1]<<4|d[0]&0xF, d[5]<<4|d[2]&0xF, d[4]<<4|d[3]&0xF)
}

// String gives the upper-case hex form that ParseTMGI reads.
func (t TMGI) String() string { return fmt.Sprintf("%X", t.Bytes()) }

// In gives t the serving network's PLMN if it has none of its own.
func (t TMGI) In(serving PLMN) TMGI {
	if t.PLMN.IsZero() {
		t.PLMN = serving
	}
	return t
}

// Compare orders TMGIs by service id, then PLMN.
func (t TMGI) Compare(u TMGI) int {
	return cmp.Or(cmp.Compare(t.Service, u.Service), cmp.Compare(t.PLMN.MCC, u.PLMN.MCC),
		cmp.Compare(t.PLMN.MNC, u.PLMN.MNC), cmp.Compare(t.PLMN.MNCDigits, u.PLMN.MNCDigits))
}

// MarshalText implements encoding.TextMarshaler.
func (t TMGI) MarshalText() ([]byte, error) { return []byte(t.String()), nil }

// UnmarshalText implements encoding.TextUnmarshaler.
func (t *TMGI) UnmarshalText(text []byte) (err error) {
	*t, err = ParseTMGI(string(text))
	return err
}
