package diag_test

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"mbmsd/modem/tap/internal/diag"
	"mbmsd/modem/tap/internal/encode"
)

func scan(s *diag.Scanner, data []byte) (found []string) {
	s.Scan(data, func(packet []byte, err error) {
		if err != nil {
			packet = []byte(err.Error())
		}
		found = append(found, string(packet))
	})
	return found
}

func TestFraming(t *testing.T) {
	// 0x906E is the check value of CRC-16/X-25.
	if got := string(diag.Frame([]byte("123456789"))); got != "123456789\x6E\x90\x7E" {
		t.Errorf("got %x", got)
	}
	frame := diag.Frame([]byte{0x7D, 0x7E})
	if !bytes.HasPrefix(frame, []byte{0x7D, 0x5D, 0x7D, 0x5E}) {
		t.Errorf("got %x", frame)
	}
	got := scan(&diag.Scanner{}, slices.Concat([]byte("\x7Enoise\x7D\x7E"), make([]byte, 2*diag.MaxFrame), []byte{0x7E}, frame))
	if len(got) != 3 || !strings.Contains(got[0], "checksum") || !strings.Contains(got[1], "limit") || got[2] != "\x7D\x7E" {
		t.Errorf("got %q", got)
	}
}

func TestOnlyTwoLogsAreEnabled(t *testing.T) {
	want := []byte{0: 0x73, 4: 3, 8: 0x0B, 12: 0xC7, 16 + 0x63/8: 1 << 3, 16 + 0xC0/8: 1}
	if got := diag.LogsOn(); !bytes.Equal(got, want) {
		t.Errorf("got %x", got)
	}
}

func rrcLog(version, channelAt, channel, lengthAt, size int, segment byte, message string) []byte {
	header := make([]byte, 24)
	header[0], header[channelAt], header[lengthAt], header[23] = byte(version), byte(channel), byte(len(message)), segment
	return encode.Log(diag.LogRRC, append(header[:size], message...))
}

func TestEachVersionOfTheRRCLog(t *testing.T) {
	channels := map[int]int{
		2: 3, 3: 3, 4: 3, 6: 3, 7: 3, 8: 3, 13: 3, 22: 3, 9: 10, 12: 10, 14: 4, 15: 4, 16: 4, 20: 4, 24: 4, 19: 6, 25: 4, 26: 6, 27: 6, 29: 6, 30: 6, 31: 6,
	}
	layouts := []struct{ from, channelAt, lengthAt, size int }{{0, 10, 11, 13}, {6, 10, 15, 17}, {8, 12, 17, 19}, {25, 14, 19, 21}, {30, 14, 19, 24}}
	for version := range 256 {
		if len(layouts) > 1 && version == layouts[1].from {
			layouts = layouts[1:]
		}
		var r diag.Reader
		l, channel := layouts[0], channels[version]
		c, err := r.Read(rrcLog(version, l.channelAt, channel, l.lengthAt, l.size, 0, "mcch"))
		if channel == 0 {
			if !errors.Is(err, diag.VersionError{Code: diag.LogRRC, Version: uint8(version)}) {
				t.Errorf("version %d: got %v", version, err)
			}
			continue
		}
		other, errOther := r.Read(rrcLog(version, l.channelAt, channel+1, l.lengthAt, l.size, 0, "pcch"))
		if string(c.MCCH) != "mcch" || other.MCCH != nil || err != nil || errOther != nil {
			t.Errorf("version %d: got %q, %v and %q, %v", version, c.MCCH, err, other.MCCH, errOther)
		}
	}
}

func TestSegmentsAreJoinedUnlessOneIsLost(t *testing.T) {
	for numbers, want := range map[string]string{"127": "127", "1234567": "1234567", "137": "", "7": "", "1217": "17", "177": "17"} {
		var r diag.Reader
		got := ""
		for _, n := range numbers {
			c, _ := r.Read(rrcLog(30, 14, 6, 19, 24, byte(n-'0'), string(n)))
			got += string(c.MCCH)
		}
		if got != want {
			t.Errorf("segments %s: got %q", numbers, got)
		}
	}
}

func TestTheMACLog(t *testing.T) {
	sample := func(rnti byte, text string) []byte { return append([]byte{2: rnti, 11: byte(len(text))}, text...) }
	body := slices.Concat([]byte{1, 3, 0, 0}, []byte{9, 9, 5, 0, 0}, // a subpacket of another kind
		[]byte{7, 2, 31, 0, 2}, sample(0, "u"), sample(8, "a"), []byte{7, 4, 22, 0, 1, 0, 0}, sample(8, "b"), []byte{0, 0})
	log := encode.Log(diag.LogMAC, body)
	for _, c := range []struct {
		packet []byte
		want   string
	}{
		{log, "[a b] <nil>"},
		{append([]byte{0x98, 1, 0, 0, 1, 0, 0, 0}, log...), "[a b] <nil>"},
		{log[:len(log)-3], "[] diagnostic log is shorter than it says"},
		{encode.Log(0xB064, body), "[] <nil>"},
		{encode.Log(diag.LogMAC, []byte{0x31}), "[] log 0xB063 v49 (0x31) has an unknown layout"},
		{encode.Log(diag.LogMAC, []byte{1, 1, 0, 0, 7, 9, 4, 0}), "[] log 0xB063 subpacket v9 (0x09) has an unknown layout"},
	} {
		content, err := new(diag.Reader).Read(c.packet)
		if got := fmt.Sprintf("%s %v", content.Blocks, err); got != c.want {
			t.Errorf("%x: got %s, want %s", c.packet, got, c.want)
		}
	}
}

func FuzzScanner(f *testing.F) {
	f.Add([]byte("noise\x7D"), diag.LogsOn())
	f.Fuzz(func(t *testing.T, noise, packet []byte) {
		var s diag.Scanner
		scan(&s, append(slices.Clone(noise), 0x7E))
		if got := scan(&s, diag.Frame(packet)); len(packet) > 0 && len(packet) <= diag.MaxFrame-2 && !slices.Equal(got, []string{string(packet)}) {
			t.Errorf("got %q", got)
		}
	})
}

func FuzzReader(f *testing.F) {
	f.Add(encode.LogMAC([]byte{0x1E, 8, 1}), encode.LogRRC([]byte("mcch")))
	f.Add(rrcLog(30, 14, 6, 19, 24, 1, "a"), rrcLog(30, 14, 6, 19, 24, 7, "b"))
	f.Fuzz(func(t *testing.T, a, b []byte) {
		var r diag.Reader
		for _, packet := range [][]byte{a, b} {
			c, err := r.Read(packet)
			if size := len(c.MCCH) + len(slices.Concat(c.Blocks...)); size > len(a)+len(b) || size > 0 && err != nil {
				t.Errorf("got %x, %v", c, err)
			}
		}
	})
}
