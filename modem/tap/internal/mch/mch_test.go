package mch_test

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"mbmsd/modem/tap/internal/encode"
	"mbmsd/modem/tap/internal/mch"
)

func unhex(text string) []byte {
	b, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	if err != nil {
		panic(err)
	}
	return b
}

var schedules = map[string]string{
	"3e 04 1f 08 14 17 ff 00":          "[{1 20} {2 2047}] 0", // not scheduled is no notice
	"3e 05 1f 08 14 17 ff 10 00":       "[{1 20} {2 2047}] 100",
	"3e 06 1f 08 14 17 ff 08 10 00":    "[{1 20} {2 2047}] 110", // two notices make an even length
	"3e 05 1f 08 14 17 ff 11 00":       "[{1 20} {2 2047}] 0",   // a reserved S
	"3e 02 1f 0f fb":                   "[{1 2043}] 0",
	"1e 00 05 00":                      "[{0 5}] 1", // the last subheader takes the rest
	"3f 3f 3e 80 03 01 08 14 08 aa":    "[{1 20}] 10",
	"7e 00 03 01 08 14 08 aa":          "[{1 20}] 10",
	"20 01 3e 03 1f aa 08 14 08":       "[{1 20}] 10",
	"3e 03 1f 08 14 10":                "ends within an entry",
	"3e 04 1f 08 14 08 10":             "stray notice",
	"3e 04 1f 08 14 08 08":             "stray notice",
	"3e 02 1f f0 00":                   "no MTCH",
	"3e 05 1f 08 14":                   "2 octets left",
	"3e 05":                            "within its header",
	strings.Repeat("3f", 70) + "1f 00": "more than 64",
}

func TestSchedulingInformation(t *testing.T) {
	for text, want := range schedules {
		pdu, err := mch.ParsePDU(unhex(text))
		var s mch.Schedule
		if err == nil {
			s, err = mch.ParseSchedule(pdu.Scheduling)
		}
		got := fmt.Sprintf("%v %b", s.Entries, s.Suspending)
		if err != nil && !strings.Contains(err.Error(), want) || err == nil && got != want {
			t.Errorf("%s: got %s, %v; want %s", text, got, err, want)
		}
	}
}

func TestSDUsThatWereLeftOutTakeNoRoom(t *testing.T) {
	pdu, err := mch.ParseWithoutSDUs(unhex("20 30 3e 03 21 50 1f 08 14 08"))
	if err != nil || pdu.MCCH != nil || !bytes.Equal(pdu.Scheduling, unhex("08 14 08")) {
		t.Errorf("got %x, %v", pdu, err)
	}
}

func TestReassembly(t *testing.T) {
	for _, c := range []struct{ name, pdus, want string }{
		{"whole, whatever the number", "1f aa|1f bb", "[aa bb]"},
		{"across the wrap", "5e aa|df bb|80 cc", "[aabbcc]"},
		{"a gap", "40 aa|82 cc|03 dd", "[dd]"},
		{"no beginning", "c0 aa|81 bb", "[]"},
		{"no end", "40 aa|01 bb", "[bb]"},
		{"one length", "40 aa|e1 00 10 bb cc|82 dd", "[aabb ccdd]"},
		{"two lengths", "20 80 10 02 aa bb cc dd", "[aa bbcc dd]"},
		{"a bad PDU between", "40 aa|21 7f f0 bb|81 cc", "[]"},
	} {
		var r mch.Reassembler
		var got [][]byte
		for pdu := range strings.SplitSeq(c.pdus, "|") {
			sdus, _ := r.Take(unhex(pdu))
			got = append(got, sdus...)
		}
		if text := fmt.Sprintf("%x", got); text != c.want {
			t.Errorf("%s: got %s, want %s", c.name, text, c.want)
		}
	}
}

func TestAnSDUComesWholeOrNotAtAll(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		sdu, number := rapid.SliceOfN(rapid.Byte(), 1, 300).Draw(t, "sdu"), rapid.Uint8().Draw(t, "number")
		pdus, want := encode.RLC(sdu, rapid.IntRange(1, 99).Draw(t, "size"), &number), [][]byte{sdu}
		if lost := rapid.IntRange(-3, len(pdus)-1).Draw(t, "lost"); lost >= 0 {
			pdus, want = slices.Delete(pdus, lost, lost+1), nil
		}
		var r mch.Reassembler
		var got [][]byte
		for _, pdu := range pdus {
			sdus, _ := r.Take(pdu)
			got = append(got, sdus...)
		}
		if !slices.EqualFunc(got, want, bytes.Equal) {
			t.Fatalf("got %x", got)
		}
	})
}

func TestAnEndlessSDUIsRefused(t *testing.T) {
	var r mch.Reassembler
	refused := 0
	for _, pdu := range encode.RLC(make([]byte, 2*mch.MaxSDU), 1000, new(uint8)) {
		sdus, err := r.Take(pdu)
		if len(sdus) > 0 {
			t.Fatal("it came through")
		}
		if err != nil {
			refused++
		}
	}
	if refused != 1 {
		t.Errorf("refused %d times", refused)
	}
}

func FuzzPDU(f *testing.F) {
	for text := range schedules {
		f.Add(unhex(text))
	}
	f.Fuzz(func(t *testing.T, b []byte) {
		whole, _ := mch.ParsePDU(b)
		headers, _ := mch.ParseWithoutSDUs(b)
		if len(whole.MCCH)+len(whole.Scheduling) > len(b) || headers.MCCH != nil {
			t.Errorf("got %x and %x", whole, headers)
		}
	})
}

func FuzzSchedule(f *testing.F) {
	f.Add(unhex("08 14 17 ff 08 10"))
	f.Fuzz(func(t *testing.T, b []byte) {
		if s, _ := mch.ParseSchedule(b); s.Suspending&^s.Channels != 0 || !bytes.HasPrefix(b, encode.Schedule(s.Entries)) {
			t.Errorf("got %+v", s)
		}
	})
}

func FuzzReassembler(f *testing.F) {
	f.Add(unhex("40 aa"), unhex("e1 00 10 bb cc"), unhex("82 dd"))
	f.Fuzz(func(t *testing.T, a, b, c []byte) {
		var r mch.Reassembler
		room := 0
		for _, pdu := range [][]byte{a, b, c} {
			sdus, _ := r.Take(pdu)
			if room += len(pdu) - len(slices.Concat(sdus...)); room < 0 {
				t.Fatal("more came out than went in")
			}
		}
	})
}
