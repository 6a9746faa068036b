package maclte_test

import (
	"bytes"
	"slices"
	"strings"
	"testing"

	"mbmsd/modem/tap/internal/encode"
	"mbmsd/modem/tap/internal/maclte"
)

// scan gives each PDU, and "?" for each thing skipped.
func scan(data []byte, step int) string {
	var s maclte.Scanner
	var found []string
	for chunk := range slices.Chunk(data, step) {
		s.Scan(chunk, func(pdu []byte, err error) {
			if err != nil {
				pdu = []byte("?")
			}
			found = append(found, string(pdu))
		})
	}
	return strings.Join(found, " ")
}

func TestCaptures(t *testing.T) {
	header, a, b := encode.CaptureHeader(), encode.Record([]byte("a")), encode.Record([]byte("b"))
	edited := func(from, to string) []byte { return bytes.Replace(a, []byte(from), []byte(to), 1) }
	swapped := func(b []byte, words int) []byte {
		b = slices.Clone(b)
		for word := range slices.Chunk(b[:4*words], 4) {
			slices.Reverse(word)
		}
		return b
	}
	for name, c := range map[string]struct {
		parts [][]byte
		want  string
	}{
		"two writers":       {[][]byte{header, a, header, b}, "a b"},
		"big-endian":        {[][]byte{swapped(header, 6), swapped(a, 4)}, "a"},
		"joined midway":     {[][]byte{a[5:], b}, "? b"},
		"damaged":           {[][]byte{a, bytes.Repeat([]byte("\xFFmac-lte"), 99), b}, "a ? b"},
		"unicast":           {[][]byte{edited("lte\x01\x01\x06", "lte\x01\x01\x03"), b}, "b"},
		"a bad CRC":         {[][]byte{edited("\x07\x01", "\x07\x00"), b}, "? b"},
		"an unknown tag":    {[][]byte{edited("\x0A\x00", "\x63\x00"), b}, "? b"},
		"a record as voice": {[][]byte{encode.Record(a)}, string(a)},
	} {
		for _, step := range []int{1, 7, 9999} {
			if got := scan(slices.Concat(c.parts...), step); got != c.want {
				t.Errorf("%s, %d at a time: got %q", name, step, got)
			}
		}
	}
}

func FuzzScanner(f *testing.F) {
	f.Add(slices.Concat(encode.CaptureHeader(), encode.Record([]byte("a")), encode.Record([]byte("b"))), uint8(3))
	f.Fuzz(func(t *testing.T, data []byte, step uint8) {
		// Where it recovers from damage may depend on how the data is cut up.
		if got := scan(data, 1+int(step)); len(got) > len(data) {
			t.Errorf("got %q", got)
		}
	})
}
