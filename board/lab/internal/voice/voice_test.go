package voice

import (
	"net"
	"testing"

	"mbmsd/hal/testenv"
)

func TestSinkAccountsForEveryDatagram(t *testing.T) {
	sink, err := Listen()
	if err != nil {
		t.Fatal(err)
	}
	defer sink.Close()
	conn, err := net.Dial("udp4", sink.Addr().String())
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	altered := Packet(7, 1)
	altered[3]++
	for _, datagram := range [][]byte{Packet(7, 3), Packet(7, 0), Packet(7, 0), Packet(7, 0), Packet(8, 1), altered, Packet(7, MaxSerial), {0x85, 204, 0, 0}} {
		if _, err := conn.Write(datagram); err != nil {
			t.Fatal(err)
		}
	}
	testenv.Eventually(t, "the last datagram", func() bool { return len(sink.Control()) == 1 })
	if got, want := sink.Tally(7, 0, 6), (Tally{Sent: 6, Heard: 2, Lost: 4, Doubled: 2}); got != want {
		t.Errorf("got %+v, want %+v", got, want)
	}
	if got, want := sink.Tally(7, 1, 3), (Tally{Sent: 2, Lost: 2}); got != want {
		t.Errorf("got %+v, want %+v", got, want)
	}
	if sink.Heard(7) != 2 || sink.Heard(8) != 1 || sink.Strange() != 2 {
		t.Errorf("heard %d and %d, with %d strange", sink.Heard(7), sink.Heard(8), sink.Strange())
	}
}
