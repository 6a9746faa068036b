package qrtr

import (
	"bytes"
	"testing"
	"unsafe"
)

func TestLayouts(t *testing.T) {
	want := []byte{4, 0, 0, 0, 26, 0, 0, 0, 1, 1, 0, 0, 3, 0, 0, 0, 0xFE, 0xFF, 0xFF, 0xFF}
	if got := (Control{NewServer, 26, 257, Addr{3, ControlPort}}).Bytes(); !bytes.Equal(got, want) {
		t.Errorf("packet is %x, want %x", got, want)
	}
	if node := unsafe.Offsetof(sockaddr{}.Addr); sockaddrSize != 12 || node != 4 {
		t.Errorf("address has %d bytes, with the node at %d", sockaddrSize, node)
	}
}

func FuzzParseControl(f *testing.F) {
	f.Add(Control{Command: Lookup, Service: 1}.Bytes())
	f.Add([]byte{4})
	f.Fuzz(func(t *testing.T, b []byte) {
		if c, err := ParseControl(b); (err == nil) != bytes.HasPrefix(b, c.Bytes()) {
			t.Errorf("%x reads as %+v, %v", b, c, err)
		}
	})
}
