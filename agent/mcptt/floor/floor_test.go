package floor_test

import (
	"encoding/hex"
	"errors"
	"os"
	"reflect"
	"strings"
	"testing"

	"mbmsd/agent/mcptt/floor"
	"mbmsd/agent/mcptt/rtcpapp"
	"mbmsd/hal/testenv"
)

func unhex(t testing.TB, text string) []byte {
	t.Helper()
	packet, err := hex.DecodeString(strings.Join(strings.Fields(text), ""))
	if err != nil {
		t.Fatal(err)
	}
	return packet
}

func TestSamples(t *testing.T) {
	for name, want := range map[string]floor.Message{
		"composed-floor-taken.hex": {Type: floor.Taken, SSRC: 0x11223344, Party: []byte("sip:a@x"), Sequence: 42, HasSequence: true, Talker: 0x0a0b0c0d, HasTalker: true},
		"composed-floor-idle.hex":  {Type: floor.Idle, SSRC: 0x11223344, Sequence: 43, HasSequence: true},
	} {
		text, err := os.ReadFile(testenv.Shared(t, "samples/mcptt/"+name))
		if err != nil {
			t.Fatal(err)
		}
		if got, err := floor.Parse(unhex(t, string(text))); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s: got %+v, %v; want %+v", name, got, err, want)
		}
	}
}

var layouts = []struct {
	name, packet string
	want         floor.Message
	err          error
}{
	{name: "granted, with acknowledgement", packet: "91cc0002 00000009 4d435054", want: floor.Message{Type: floor.Granted, WantsAck: true, SSRC: 9}},
	{
		name: "taken", packet: "82cc0007 00000009 4d435054 0405613a 62406300 0802ffff 0e060000 00070000",
		want: floor.Message{Type: floor.Taken, SSRC: 9, Party: []byte("a:b@c"), Sequence: 65535, HasSequence: true, Talker: 7, HasTalker: true},
	},
	{
		name: "early field ids", packet: "82cc0004 00000009 4d435054 6a02613a 6f020003",
		want: floor.Message{Type: floor.Taken, SSRC: 9, Party: []byte("a:"), Sequence: 3, HasSequence: true},
	},
	{name: "short sequence number", packet: "85cc0003 00000009 4d435054 08010300", err: floor.ErrField},
	{name: "short talker", packet: "82cc0003 00000009 4d435054 0e020300", err: floor.ErrField},
	{name: "call control", packet: "80cc0002 00000009 4d435043", err: floor.ErrOther},
	{name: "cut off", packet: "85cc0003 00000009 4d435054", err: rtcpapp.ErrTruncated},
}

func TestParse(t *testing.T) {
	for _, c := range layouts {
		packet := unhex(t, c.packet)
		if got, err := floor.Parse(packet); !errors.Is(err, c.err) || !reflect.DeepEqual(got, c.want) {
			t.Errorf("%s: got %+v, %v; want %+v, %v", c.name, got, err, c.want, c.err)
		}
		if n := testing.AllocsPerRun(10, func() { _, _ = floor.Parse(packet) }); n != 0 {
			t.Errorf("%s: %v allocations", c.name, n)
		}
	}
}

func TestEncode(t *testing.T) {
	for _, c := range layouts[:2] {
		if got, err := c.want.Encode(); err != nil || !reflect.DeepEqual(got, unhex(t, c.packet)) {
			t.Errorf("%s: got %x, %v; want %s", c.name, got, err, c.packet)
		}
	}
	for _, m := range []floor.Message{{Type: 16}, {Party: make([]byte, 256)}} {
		if _, err := m.Encode(); err == nil {
			t.Errorf("encoded %+v", m)
		}
	}
}

func FuzzParse(f *testing.F) {
	for _, c := range layouts {
		f.Add(unhex(f, c.packet))
	}
	f.Fuzz(func(t *testing.T, packet []byte) {
		m, err := floor.Parse(packet)
		if err != nil {
			return
		}
		if len(m.Party) == 0 {
			m.Party = nil
		}
		encoded, err := m.Encode()
		if err != nil {
			t.Fatal(err)
		}
		if again, err := floor.Parse(encoded); err != nil || !reflect.DeepEqual(again, m) {
			t.Fatalf("%+v came back as %+v, %v", m, again, err)
		}
	})
}
