package rtcpapp

import (
	"bytes"
	"encoding/hex"
	"errors"
	"flag"
	"os"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"mbmsd/hal/testenv"
)

func init() { _ = flag.Set("rapid.seed", "1") }

func octets(t testing.TB, digits string) []byte {
	t.Helper()
	b, err := hex.DecodeString(strings.Join(strings.Fields(digits), ""))
	if err != nil {
		t.Fatal(err)
	}
	return b
}

func fieldsOf(p Packet) (fields []Field) {
	for id, value := range p.Fields() {
		fields = append(fields, Field{id, value})
	}
	return fields
}

func sameFields(a, b []Field) bool {
	return slices.EqualFunc(a, b, func(f, g Field) bool { return f.ID == g.ID && bytes.Equal(f.Value, g.Value) })
}

func TestSamplesOfOtherProtocols(t *testing.T) {
	for file, want := range map[string]struct {
		name   string
		fields map[FieldID]string
	}{
		"anonymizer-connect.hex":         {"MCPC", map[FieldID]string{1: "\x03sip:sess-1234@mcx.example.net", 3: "sip:fire-brigade-west@mcx.example.net"}},
		"openmcx-group-dynamic-data.hex": {"MCNC", map[FieldID]string{5: "sip:g@x"}},
	} {
		data, err := os.ReadFile(testenv.Shared(t, "samples/mcptt/"+file))
		if err != nil {
			t.Fatal(err)
		}
		p, err := Parse(octets(t, string(data)))
		if err != nil || p.Name.String() != want.name || p.Subtype != 0 || p.Name.IsSubchannelControl() {
			t.Errorf("%s: got %+v, %v", file, p.Header, err)
		}
		for id, value := range want.fields {
			if got, _ := p.Field(id); string(got) != value {
				t.Errorf("%s: field %d is %q, want %q", file, id, got, value)
			}
		}
	}
}

func TestFraming(t *testing.T) {
	for digits, want := range map[string]error{
		"":                                    ErrTruncated,
		"80cc0003 00000001 4d435054":          ErrTruncated,
		"80cc0001 4d434d43":                   ErrTruncated, // only a Bearer Announcement may lack the SSRC
		"40cc0002 00000001 4d435054":          ErrVersion,
		"80c90001 00000001":                   ErrNotAPP,
		"80cc0003 00000001 4d435054 01030000": ErrField,
		"80cc0003 00000001 4d435054 c0010000": ErrField,
		"a0cc0003 00000001 4d435054 00000005": ErrPadding,
		"a0cc0003 00000001 4d435054 00000000": ErrPadding,
		"a0cc0003 00000001 4d435054 01ff0004": nil,
		"83cc0001 4d434d43":                   nil,
	} {
		if _, err := Parse(octets(t, digits)); !errors.Is(err, want) {
			t.Errorf("%s: got %v, want %v", digits, err, want)
		}
	}
}

func TestAnSSRCThatSpellsTheNameIsStillAnSSRC(t *testing.T) {
	if p, err := Parse(octets(t, "83cc0002 4d434d43 4d434d43")); err != nil || p.NoSSRC {
		t.Errorf("got %+v, %v", p, err)
	}
}

func TestPacketsEndsAtBrokenFraming(t *testing.T) {
	var errs []error
	for _, err := range Packets(octets(t, "80c90001 00000001  80cc0002 00000001 4d435054  80cc0009")) {
		errs = append(errs, err)
	}
	if !slices.Equal(errs, []error{nil, nil, ErrTruncated}) {
		t.Errorf("got %v", errs)
	}
}

func TestAppendRefusesWhatDoesNotFit(t *testing.T) {
	for want, c := range map[string]struct {
		header Header
		field  Field
	}{
		"5 bits":             {header: Header{Subtype: 32}},
		"the limit is 255":   {field: Field{1, make([]byte, 256)}},
		"the limit is 65504": {field: Field{200, make([]byte, 1<<16)}},
	} {
		if _, err := Append(nil, c.header, c.field); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestReadingAllocatesNothing(t *testing.T) {
	datagram := bytes.Repeat(octets(t, "85cc0003 00000001 4d435054 08020007"), 3)
	found := 0
	allocations := testing.AllocsPerRun(10, func() {
		found = 0
		for packet, err := range Packets(datagram) {
			p, _ := Parse(packet)
			if _, ok := p.Field(8); ok && err == nil && IsRTCP(packet) {
				found++
			}
		}
	})
	if allocations != 0 || found != 3 {
		t.Errorf("%v allocations, %d fields", allocations, found)
	}
}

func TestDatagramsRoundTrip(t *testing.T) {
	field := rapid.Custom(func(t *rapid.T) Field {
		return Field{FieldID(rapid.Byte().Draw(t, "id")), rapid.SliceOfN(rapid.Byte(), 0, 255).Draw(t, "value")}
	})
	rapid.Check(t, func(t *rapid.T) {
		header := rapid.Make[Header]().Draw(t, "header")
		header.Subtype, header.NoSSRC = header.Subtype&subtypeMask, false
		messages := rapid.SliceOfN(rapid.SliceOfN(field, 0, 5), 1, 4).Draw(t, "messages")
		var datagram []byte
		for _, fields := range messages {
			datagram, _ = Append(datagram, header, fields...)
		}
		var got [][]Field
		for packet, framing := range Packets(datagram) {
			p, err := Parse(packet)
			if err = errors.Join(framing, err); err != nil || p.Header != header {
				t.Fatalf("got %+v, %v", p.Header, err)
			}
			got = append(got, fieldsOf(p))
		}
		if !slices.EqualFunc(got, messages, sameFields) {
			t.Fatalf("got %v", got)
		}
	})
}

func FuzzParse(f *testing.F) {
	f.Add(octets(f, "85cc0003 00000001 4d435054 08020007 83cc0002 4d434d43 c0000107"))
	f.Fuzz(func(t *testing.T, datagram []byte) {
		for packet, framing := range Packets(datagram) {
			p, err := Parse(packet)
			if framing != nil || err != nil || len(packet) > MaxPacketSize {
				continue
			}
			built, _ := Append(nil, p.Header, fieldsOf(p)...)
			if q, err := Parse(built); err != nil || q.Header != p.Header || !sameFields(fieldsOf(p), fieldsOf(q)) {
				t.Errorf("%x came back as %x: %v", packet, built, err)
			}
		}
	})
}
