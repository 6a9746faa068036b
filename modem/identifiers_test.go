package modem_test

import (
	"strings"
	"testing"

	"pgregory.net/rapid"

	"mbmsd/modem"
)

// TS 24.008 10.5.6.13: MCC 2|1, MNC 3|MCC 3, MNC 2|1, with F for a missing digit.
func TestTMGIText(t *testing.T) {
	for text, want := range map[string]modem.TMGI{
		"12345600F110": {Service: 0x123456, PLMN: home},
		"000001001100": {Service: 1, PLMN: modem.PLMN{MCC: 1, MNC: 1, MNCDigits: 3}},
		"00ABCD130014": police,
		"FFFFFF":       {Service: 0xFFFFFF},
	} {
		var got modem.TMGI
		if err := got.UnmarshalText([]byte(strings.ToLower(text))); err != nil || got != want || got.String() != text {
			t.Errorf("%s: got %#v, %v", text, got, err)
		}
	}
	for _, text := range []string{"", "12345", "12345600", "12345G", "1234560AF110", "12345600E110", "12345600F1F0", "12345600F11000"} {
		if got, err := modem.ParseTMGI(text); err == nil {
			t.Errorf("%q: got %v", text, got)
		}
	}
}

func TestBadPLMN(t *testing.T) {
	for _, text := range []string{"", "0010", "0010011", "00a01", "+0101", "001-1", "001 1"} {
		if got, err := modem.ParsePLMN(text); err == nil {
			t.Errorf("%q: got %v", text, got)
		}
	}
}

func TestIdentifiersRoundTripAndCompare(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		draw := func() modem.TMGI {
			digits := rapid.StringMatching(`[0-9]{5,6}`).Draw(t, "PLMN")
			plmn, err := modem.ParsePLMN(digits)
			if err != nil || plmn.String() != digits {
				t.Fatalf("%s: got %v, %v", digits, plmn, err)
			}
			return modem.TMGI{Service: rapid.Uint32Max(1<<24-1).Draw(t, "service")}.In(plmn)
		}
		a, b := draw(), draw()
		if got, err := modem.TMGIFromBytes(a.Bytes()); err != nil || got != a || a.In(b.PLMN) != a {
			t.Fatalf("%#v: got %#v, %v", a, got, err)
		}
		if order := a.Compare(b); order != -b.Compare(a) || (order == 0) != (a == b) {
			t.Fatalf("%v against %v: %d", a, b, order)
		}
	})
}

func FuzzParseTMGI(f *testing.F) {
	for _, seed := range []string{"12345600f110", "000001", "000000000000", "ffffffffffff"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if got, err := modem.ParseTMGI(text); err == nil && got.String() != strings.ToUpper(text) {
			t.Errorf("%q read as %v", text, got)
		}
	})
}
