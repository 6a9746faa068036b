package message

import (
	"math"
	"slices"
	"strings"
	"testing"
	"unicode"

	"mbmsd/modem"
	"mbmsd/modem/qmi/internal/qmux"
)

var bearer = modem.TMGI{Service: 7, PLMN: modem.PLMN{MCC: 262, MNC: 1, MNCDigits: 2}}

func TestActivateRequestHasOneFrequencyList(t *testing.T) {
	tlvs := ActivateRequest(modem.Activation{TMGI: bearer, Frequencies: []modem.EARFCN{6300, 66536}, Areas: make([]modem.SAI, 300)}, 1)
	if tlvs.Has(0x12) || tlvs.Read(0x14).Len() != 1+2*4 || tlvs.Read(0x13).Len() != 1+modem.MaxSAIs*4 {
		t.Errorf("got %v", tlvs)
	}
	if tlvs := ActivateRequest(modem.Activation{TMGI: bearer}, 1); len(tlvs) != 3 || tlvs.Read(0x11).U32() != 0 {
		t.Errorf("a bare, monitored bearer gives %v", tlvs)
	}
}

func TestVariants(t *testing.T) {
	for name, c := range map[string]struct {
		id   qmux.ID
		tlv  qmux.TLV
		want string
	}{
		"one-byte SNR":       {GetSignal, qmux.New(0x11).Bytes([]byte{2, 1, 9, 3, 2, 0xFE, 0}), "[{1 9 []} {2 -2 []}] <nil>"},
		"SNR not a number":   {GetSignal, qmux.New(0x11).U8(1).U8(1).F32(float32(math.NaN())).U8(0), "[] <nil>"},
		"16-bit frequencies": {SAIsChanged, qmux.New(0x10).U8(1).U16(6300).U8(1).U8(2).U32(5).U32(70000), "[5] true <nil>"},
		"neighbours only":    {SAIsChanged, qmux.New(0x12).U8(1).U32(6300).U8(0).U8(1).U32(5), "[] true <nil>"},
		"only a tag":         {SAIsChanged, NoTag.TLV(0x11), "[] false <nil>"},
		"bare warning":       {TMGIsChanged, qmux.New(0x11).U32(WarningCleared), "{2 [] true} <nil>"},
		"two sessions": {
			TMGIsChanged, AppendTMGI(qmux.New(0x10).U8(1).U8(2), bearer).Bytes(bearer.Bytes()).U8(1).U8(9), "{1 [00000762F210] false} <nil>",
		},
		"coverage, indicated": {GetSystem, qmux.New(0x27).U8(1), "{unknown yes { 0 0 false false}} <nil>"},
		"emergency call":      {GetSystem, qmux.New(0x47).U32(3), "{unknown no { 0 0 false false}} <nil>"},
		"escape in text":      {Model, qmux.New(0x01).Bytes([]byte("a\x1b[2Jb\x00")), "a [2Jb"},
	} {
		if got := meaning(qmux.Frame{ID: c.id, Kind: qmux.Indication, TLVs: qmux.TLVs{c.tlv}}); got != c.want {
			t.Errorf("%s: got %q, want %q", name, got, c.want)
		}
	}
}

func FuzzReaders(f *testing.F) {
	f.Add(qmux.Frame{ID: GetSignalExt, Kind: qmux.Indication, TLVs: qmux.TLVs{
		qmux.New(0x01).U32(1).U16(0x0801), AppendTMGI(qmux.New(0x02), bearer), AppendTMGI(qmux.New(0x10).U16(0x0100), bearer),
		qmux.New(0x11).U16(0x0101).F32(3).F32(1).U32(1).Bytes(bearer.Bytes()), qmux.New(0x12).U8(1).U32(1).U16(0x0101).U32(5),
		qmux.New(0x19).Bytes(slices.Repeat([]byte{'1'}, 29)),
	}}.Body())
	f.Fuzz(func(t *testing.T, body []byte) {
		frame, err := qmux.ParseBody(qmux.NAS, 1, body)
		if err != nil {
			return
		}
		_, _ = ReadSwitch(frame)
		_, _ = ReadHandle(frame.TLVs)
		_, _ = ReadFormat(frame.TLVs)
		_, _, _ = ReadSAIs(frame)
		list, _ := ReadTMGIList(frame.TLVs)
		if o, err := ReadOutcome(frame.TLVs); err == nil {
			list.TMGIs = append(list.TMGIs, o.TMGI)
		}
		areas, _ := ReadSignal(frame)
		switch {
		case slices.ContainsFunc(list.TMGIs, func(t modem.TMGI) bool { return t.PLMN.IsZero() }):
			t.Errorf("no PLMN in %v", list.TMGIs)
		case slices.ContainsFunc(areas, func(a modem.AreaSignal) bool { return !(math.Abs(float64(a.SNR)) <= math.MaxFloat32) }):
			t.Errorf("SNR not finite in %v", areas)
		case max(ReadSystem(frame).Cell.ID, ReadServingSystem(frame).Cell.ID) > cellIDMask:
			t.Error("cell id above 28 bits")
		case strings.ContainsFunc(ReadText(frame.TLVs), unicode.IsControl):
			t.Error("control character in text")
		}
	})
}
