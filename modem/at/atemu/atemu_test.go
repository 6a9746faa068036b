package atemu

import (
	"io"
	"net"
	"testing"
	"time"

	"mbmsd/modem"
	"mbmsd/modem/emu"
)

var tmgi = modem.TMGI{Service: 0x10, PLMN: modem.PLMN{MCC: 1, MNC: 1, MNCDigits: 2}}

func serve(t *testing.T, dialect string, faults Fault) (host net.Conn, radio *emu.Radio) {
	radio = emu.NewRadio(tmgi)
	m, err := New(dialect, radio, Options{Faults: faults})
	if err != nil {
		t.Fatal(err)
	}
	host, far := net.Pipe()
	t.Cleanup(func() { _ = host.Close() })
	go m.Serve(far)
	_ = host.SetDeadline(time.Now().Add(30 * time.Second))
	return host, radio
}

func exchange(t *testing.T, host net.Conn, commands, want string) {
	t.Helper()
	got := make([]byte, len(want))
	_, err := io.WriteString(host, commands)
	if err == nil {
		_, err = io.ReadFull(host, got)
	}
	if string(got) != want {
		t.Errorf("%q:\n got %q (%v)\nwant %q", commands, got, err, want)
	}
}

// The driver is lenient, so only the bytes can show that a fault is in force.
func TestBytesOnTheWire(t *testing.T) {
	t.Parallel()
	const ok, start, started = "\r\nOK\r\n", "AT+EMSEN=1\rAT+EMSESS=1,\"00001000101\"\r", "\r\n+EMSESS: 1,1,\"00001000101\",,1\r\n"
	for _, c := range []struct {
		dialect        string
		fault          Fault
		commands, want string
	}{
		{"at-mediatek", 0, start, ok + ok + started},
		{"at-mediatek", OutcomeFirst, start, ok + started + ok},
		{"at-mediatek", NoURCs, start + "AT\r", ok + ok + ok},
		{"at-mediatek", NoOutcome, start + "AT+EMSESS?\r", ok + ok + ok},
		{"at-mediatek", 0, "AT+EMSESS=1,\"00001000101\",,,2,100,0\r", "\r\nERROR\r\n"},
		{"at-mediatek", StickyEcho, "AT\r", "AT\r" + ok},
		{"at-mediatek", OddFinals, "AT+X\r", "\r\nCOMMAND NOT SUPPORT\r\n"},
		{"at-mediatek", NoOKOnIdentity, "AT+CGMI\rAT+X\r", "\r\nmbmsd\r\n\r\nERROR\r\n"},
		{"at-mediatek", URCInReply, "AT+CEREG=1\rAT\r", ok + "\r\n+CEREG: 1\r\n\r\n+CEREG: 1\r\n" + ok},
		{"at-mediatek", OddCEREG, "AT+CEREG=2\rAT+CEREG?\r", ok + "\r\n+CEREG: 2,01, 0001, 20 ,0000101 ,7\r\n"},
		{"at-mediatek", 0, "AT+CFUN=1,1\rAT\r", ok + "\r\nRDY\r\nAT\r"},
		{"at-huawei", 0, "AT^MBMSCMD=\"MBMS_SERVICE_ENABLER\",1\rAT^MBMSCMD?\r", ok + "\r\n^MBMSCMD: 1,00001600101\r\n" + ok},
		{"at-3gpp", 0, "AT+CMEE=2\rAT+CEMBMSSRV?\r", ok + "\r\n+CME ERROR: operation not allowed\r\n"},
	} {
		host, _ := serve(t, c.dialect, c.fault)
		exchange(t, host, "ATE0\r"+c.commands, "ATE0\r"+ok+c.want)
	}
	for fault, want := range map[Fault]string{NULs | MissingCR: "\n\x00OK\r\n", NumericFinals: "0\r", Banners: "\r\nPB DONE\r\n"} {
		host, _ := serve(t, "at-mediatek", fault)
		exchange(t, host, "AT\r", "AT\r"+want)
	}
	host, _ := serve(t, "at-mbmscmd", 0)
	exchange(t, host, "ATE0\rAT%MBMSCMD=\"ENABLE_EMBMS\",1\rAT%MBMSCMD=\"ACTIVATE\",\"00001000101\",,0\r", "ATE0\rOK\nOK\nERROR\n")
}

func TestHostThatDoesNotReadBlocksNobody(t *testing.T) {
	t.Parallel()
	host, radio := serve(t, "at-mediatek", 0)
	exchange(t, host, "AT+EMSEN=1\r", "AT+EMSEN=1\r\r\nOK\r\n")
	for range 2 * maxOutput {
		radio.Notify(modem.Suspending, tmgi)
	}
	want := "\r\n+VSUSP: 1,0,00001000F110;\r\n"
	got := make([]byte, len(want))
	if _, err := io.ReadFull(host, got); string(got) != want {
		t.Errorf("got %q, %v", got, err)
	}
}

func TestUnknownDialect(t *testing.T) {
	t.Parallel()
	if _, err := New("qmi", emu.NewRadio(), Options{}); err == nil {
		t.Error("no error")
	}
}
