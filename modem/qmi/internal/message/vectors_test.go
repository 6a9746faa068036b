package message

import (
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"os"
	"regexp"
	"strings"
	"testing"

	"mbmsd/hal/testenv"
	"mbmsd/modem"
	"mbmsd/modem/qmi/internal/qmux"
)

func show(values ...any) string { return strings.TrimSpace(fmt.Sprintln(values...)) }

// meaning reads a frame with the function that the driver uses for it.
func meaning(f qmux.Frame) string {
	switch f.ID {
	case Revision, Model:
		return ReadText(f.TLVs)
	case GetMode:
		return show(f.TLVs.Read(0x01).U8())
	case ServingSystem:
		return show(ReadServingSystem(f), f.Result())
	case GetSystem:
		return show(ReadSystem(f), f.Result())
	case GetFormat:
		return show(ReadFormat(f.TLVs))
	case TMGIsChanged:
		return show(ReadTMGIList(f.TLVs))
	case SAIsChanged:
		return show(ReadSAIs(f))
	case GetSignal, GetSignalExt:
		return show(ReadSignal(f))
	case AllocateID:
		return show(ReadHandle(f.TLVs))
	case Activate:
		if f.Kind == qmux.Response {
			return show(f.Result(), f.TLVs.Read(0x10).U16() == BeingActivated)
		}
		o, err := ReadOutcome(f.TLVs)
		return show(uint32(o.Status), o.TMGI, o.Tag, err)
	}
	return show(f.ID, f.Kind, f.Result())
}

// The frames were captured from modems, or made by other parties' encoders.
func TestOthersFrames(t *testing.T) {
	table, err := os.ReadFile(testenv.Shared(t, "reference/qmi.md"))
	if err != nil {
		t.Fatal(err)
	}
	tmgi := modem.TMGI{Service: 0x123456, PLMN: modem.PLMN{MCC: 1, MNC: 1, MNCDigits: 2}}
	activation := modem.Activation{TMGI: tmgi, Areas: []modem.SAI{1, 258}, Frequencies: []modem.EARFCN{5330}, LiveCall: true}
	requests := map[string]qmux.Frame{
		"M1": {ID: SetSwitch, Client: 1, Transaction: 1, TLVs: qmux.TLVs{qmux.New(0x01).Bool(true)}},
		"M2": {ID: StartNetwork, Client: 1, Transaction: 2, TLVs: qmux.TLVs{CallRequest()}},
		"M3": {ID: Activate, Client: 1, Transaction: 3, TLVs: ActivateRequest(activation, 7)},
		"Q1": {ID: VersionInfo, Transaction: 1},
		"Q2": {ID: AllocateID, Transaction: 1, TLVs: qmux.TLVs{qmux.New(0x01).U8(uint8(qmux.WDS))}},
		"Q4": {ID: ReleaseID, Transaction: 2, TLVs: qmux.TLVs{Handle{qmux.WDS, 1}.TLV()}},
		"Q5": {ID: BindMux, Client: 1, Transaction: 1, TLVs: BindRequest(Endpoint{2, 4}, 8)},
	}
	meanings := map[string]string{
		"R1":  show(Sync, qmux.Indication, nil),
		"R3":  "5",
		"R4":  "{no unknown { 0 0 false false}} " + qmux.Unavailable.Error(),
		"R5":  show("NAS 0x004F", qmux.Response, qmux.Unavailable),
		"R6":  show("NAS 0x004F", qmux.Response, nil), // unicast signal, which the driver does not read
		"R7":  "{false false} <nil>",
		"R8":  "{yes no {53024 1616133 63001 true true}} <nil>",
		"R9":  show(System{Cell: modem.Cell{ID: 0x02E7F60C, TAC: 0xBE4D, HasID: true, HasTAC: true}}, nil),
		"R10": show(fmt.Sprintf("{no unknown {22250 %d 0 true false}}", 0x01135ACF), nil),
		"R11": "{no unknown {310260 0 0 true false}} <nil>",
		"R12": "EM12-AW",
		"M4":  show(qmux.Extended, true),
		"M5":  show(0, tmgi, 7, nil),
		"M6":  show(uint32(NotInMCCH), tmgi, 7, nil),
		"M7":  show(TMGIList{Type: WarningList, TMGIs: []modem.TMGI{tmgi}}, nil),
		"M8":  show(TMGIList{Type: ActiveList}, nil),
		"M9":  "[1 258] true <nil>",
		"M10": "[{1 12.5 []}] <nil>",
		"M11": show([]modem.AreaSignal{{Area: 1, SNR: 12.5, TMGIs: []modem.TMGI{tmgi}}}, nil),
		"Q3":  "{WDS 1} <nil>",
	}
	_, revision, _ := strings.Cut(string(table), "| revision `")
	meanings["R2"], _, _ = strings.Cut(revision, "`")

	rows := regexp.MustCompile("(?m)^\\| ([RMQ]\\d+) \\| `([0-9a-f ]+)`").FindAllStringSubmatch(string(table), -1)
	if len(rows) != len(requests)+len(meanings) {
		t.Errorf("found %d frames, and have checks for %d", len(rows), len(requests)+len(meanings))
	}
	for _, row := range rows {
		wire, errHex := hex.DecodeString(strings.ReplaceAll(row[2], " ", ""))
		f, err := qmux.Parse(wire)
		if err := errors.Join(errHex, err); err != nil {
			t.Errorf("%s: %v", row[1], err)
			continue
		}
		if request, ours := requests[row[1]]; ours {
			f = request
		} else if got := meaning(f); got != meanings[row[1]] {
			t.Errorf("%s reads as %q, want %q", row[1], got, meanings[row[1]])
		}
		if !bytes.Equal(f.Bytes(), wire) {
			t.Errorf("%s is written as %x, want %x", row[1], f.Bytes(), wire)
		}
	}
}
