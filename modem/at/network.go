package at

import (
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"

	"mbmsd/modem"
	"mbmsd/modem/at/internal/wire"
)

// Bounds of +CEREG (TS 27.007 10.1.22).
const (
	maxRegistrationMode   = 5
	maxRegistrationStatus = 11
	firstEUTRAN           = 7 // the lowest <AcT> that is LTE
	cellIDMask            = 1<<28 - 1
)

type attachment uint8

const (
	attachmentUnknown attachment = iota
	attached
	detached
)

type registration struct {
	state attachment
	cell  modem.Cell // without its PLMN
}

// couldBeRegistrationReply looks for <n>,<stat>. The count of fields does not
// tell: the second must be a short number where the URC has a TAC.
func couldBeRegistrationReply(f *wire.Fields) bool {
	mode, errMode := strconv.ParseUint(f.Peek(0), 10, 8)
	status, errStatus := strconv.ParseUint(f.Peek(1), 10, 8)
	return errMode == nil && errStatus == nil && len(f.Peek(1)) < 4 &&
		mode <= maxRegistrationMode && status <= maxRegistrationStatus
}

// readRegistration reads <stat>[,[<tac>],[<ci>],[<AcT>]].
func readRegistration(f *wire.Fields) registration {
	switch f.Number(maxRegistrationStatus) {
	case 1, 5, 6, 7, 9, 10:
	default:
		return registration{state: detached}
	}
	r := registration{state: attached}
	if r.cell.HasTAC = isPresent(f); r.cell.HasTAC {
		r.cell.TAC = uint16(f.Hex(math.MaxUint16))
	}
	if f.Left() == 3 && len(f.Peek(1)) > 2 { // too long for <AcT>: Novatel has a field before <ci>
		f.Text()
	}
	if r.cell.HasID = isPresent(f); r.cell.HasID {
		r.cell.ID = f.Hex(math.MaxUint32) & cellIDMask
	}
	if isPresent(f) && f.Number(math.MaxUint8) < firstEUTRAN {
		return registration{state: detached}
	}
	return r
}

// isPresent steps over an optional field that is empty.
func isPresent(f *wire.Fields) bool {
	if strings.Trim(f.Peek(0), `"`) != "" {
		return true
	}
	f.Text()
	return false
}

// parseOperator reads +COPS: <mode>[,<format>,<oper>] (TS 27.007 7.3). It gives
// the zero PLMN if there is none, or if the modem gave a name.
func parseOperator(line wire.Line) (plmn modem.PLMN, isName bool) {
	f := line.Fields()
	f.Text()
	if format := f.Text(); format != "2" {
		return modem.PLMN{}, format == "0" || format == "1"
	}
	plmn, _ = modem.ParsePLMN(f.Text())
	return plmn, false
}

// SIM is the state of the SIM card.
type SIM string

// The values of SIM.
const (
	SIMUnknown SIM = "unknown" // the modem does not tell
	SIMReady   SIM = "ready"
	SIMMissing SIM = "missing"
	SIMLocked  SIM = "locked" // wants a PIN or PUK
	SIMBusy    SIM = "busy"
	SIMFailed  SIM = "faulty"
)

func (s SIM) problem() error {
	if s == SIMReady || s == SIMUnknown {
		return nil
	}
	return fmt.Errorf("%w: its SIM is %s", modem.ErrNotReady, s)
}

// parseSIM reads +CPIN (TS 27.007 8.3). PIN2 and PUK2 guard nothing that we use.
func parseSIM(line wire.Line) SIM {
	switch code := strings.ToUpper(line.Fields().Text()); {
	case code == "READY", code == "SIM PIN2", code == "SIM PUK2":
		return SIMReady
	case code == "NOT READY":
		return SIMBusy
	case code == "NOT INSERTED", code == "SIM REMOVED":
		return SIMMissing
	case strings.HasSuffix(code, " PIN"), strings.HasSuffix(code, " PUK"):
		return SIMLocked
	}
	return SIMUnknown
}

// simFromRefusal reads +CME ERROR as a number or as text (TS 27.007 9.2).
func simFromRefusal(err error) SIM {
	refusal, ok := errors.AsType[*wire.Refusal](err)
	if !ok {
		return SIMUnknown
	}
	switch strings.ToUpper(wire.ParseLine(refusal.Result).Values) {
	case "10", "SIM NOT INSERTED":
		return SIMMissing
	case "11", "12", "SIM PIN REQUIRED", "SIM PUK REQUIRED":
		return SIMLocked
	case "13", "SIM FAILURE":
		return SIMFailed
	case "14", "SIM BUSY":
		return SIMBusy
	}
	return SIMUnknown
}
