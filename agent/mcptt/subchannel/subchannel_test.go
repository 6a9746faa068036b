package subchannel

import (
	"bytes"
	"encoding/hex"
	"errors"
	"flag"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"mbmsd/agent/mcptt"
	"mbmsd/agent/mcptt/rtcpapp"
	"mbmsd/hal/testenv"
	"mbmsd/modem"
)

func init() { _ = flag.Set("rapid.seed", "1") }

var fire = Map{
	Group: "sip:fire@example.org", TMGI: modem.TMGI{Service: 0xABCDEF, PLMN: modem.PLMN{MCC: 1, MNC: 1, MNCDigits: 2}},
	AudioLine: 1, FloorLine: 3, Address: netip.MustParseAddr("239.1.2.3"), MediaPort: 5004, FloorPort: 5006,
}

func octets(t testing.TB, digits string) []byte {
	t.Helper()
	b, err := hex.DecodeString(strings.Join(strings.Fields(digits), ""))
	if err != nil {
		t.Fatal(err)
	}
	return b
}

func TestSamples(t *testing.T) {
	plmn := modem.PLMN{MCC: 999, MNC: 70, MNCDigits: 2}
	for file, want := range map[string]struct {
		sender  Sender
		message Message
	}{
		"openmcx-map.hex": {Sender{SSRC: 0x11223344}, Map{
			Group: "sip:g@x", TMGI: modem.TMGI{Service: 1, PLMN: plmn}, AudioLine: 1, FloorLine: 2,
			Address: netip.MustParseAddr("239.10.0.2"), MediaPort: 40002, FloorPort: 40003,
		}},
		"openmcx-unmap.hex": {Sender{SSRC: 7}, Unmap{"sip:fire@example.test"}},
		"openmcx-bearer-announcement.hex": {Sender{BareAnnouncement: true}, BearerAnnouncement{
			TMGI: modem.TMGI{Service: 1}, Alternatives: []modem.TMGI{{Service: 2, PLMN: plmn}}, Monitoring: MonitoringActive,
		}},
		"openmcx-group-dynamic-data.hex": {},
		"anonymizer-connect.hex":         {},
	} {
		data, err := os.ReadFile(testenv.Shared(t, "samples/mcptt/"+file))
		if err != nil {
			t.Fatal(err)
		}
		packet := octets(t, string(data))
		got, err := Parse(packet)
		if !reflect.DeepEqual(got, want.message) || errors.Is(err, ErrOther) != (want.message == nil) {
			t.Errorf("%s: got %+v, %v", file, got, err)
		}
		if want.message == nil {
			continue
		}
		if built, err := want.sender.Encode(want.message); !bytes.Equal(built, packet) {
			t.Errorf("%s: we write %x, %v", file, built, err)
		}
	}
}

func TestUnusableMaps(t *testing.T) {
	const group, tmgi, place = "7369703a674078", "000001", "1000 0000138c ef010203"
	for _, c := range []struct{ group, tmgi, place, want string }{
		{"", tmgi, place, "no MCPTT Group ID"},
		{group, "", place, "no TMGI"},
		{group, tmgi, "", "no MBMS Subchannel"},
		{group + "0d0a58", tmgi, place, "percent-encoded"},
		{group, "0001", place, "want 3 or 6"},
		{group, tmgi, "10", "too short"},
		{group, tmgi, "1000 0000138c c0000201", "192.0.2.1 is not a multicast address"},
		{group, tmgi, "1010 0000138c 00000000000000000000ffffef010203", "not a multicast address"},
		{group, tmgi, "1000 00000000 ef010203", "media port is 0"},
		{group, tmgi, "1200 00000000 0000138c ef010203", "floor port 0"},
		{group, tmgi, "1000 0001138c ef010203", "port 70540 is out of range"},
		{group, tmgi, "1020 0000138c ef010203", "IP version 2"},
		{group, tmgi, "1200 0000138c ef010203", "want 14"},
	} {
		fields := slices.DeleteFunc([]rtcpapp.Field{
			{ID: 77, Value: []byte("unknown")}, {ID: fieldSubchannel, Value: octets(t, c.place)},
			{ID: fieldTMGI, Value: octets(t, c.tmgi)}, {ID: fieldGroup, Value: octets(t, c.group)},
		}, func(f rtcpapp.Field) bool { return len(f.Value) == 0 })
		packet, _ := rtcpapp.Append(nil, rtcpapp.Header{Name: rtcpapp.MCMC}, fields...)
		if m, err := Parse(packet); m != nil || err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("got %v, %v; want %q", m, err, c.want)
		}
	}
}

func TestOtherRTCPIsToldFromBadRTCP(t *testing.T) {
	for digits, want := range map[string]error{
		"80c90001 00000001":          ErrOther,
		"84cc0002 00000001 4d434d43": ErrOther,
		"80cc0002 00000001 4d435343": ErrOther, // MCSC, of 5G MBS
		"80cc0003 00000001 4d434d43": rtcpapp.ErrTruncated,
	} {
		if _, err := Parse(octets(t, digits)); !errors.Is(err, want) {
			t.Errorf("%s: got %v, want %v", digits, err, want)
		}
	}
}

func TestEncodeRefusesWhatCannotBeRead(t *testing.T) {
	wide := fire
	wide.AudioLine = MaxLine + 1
	for _, m := range []Message{
		Map{}, wide, Unmap{"fire"}, Paging{mcptt.URI("sip:" + strings.Repeat("a", 252))},
		BearerAnnouncement{Alternatives: make([]modem.TMGI, MaxAlternatives+1)},
	} {
		if packet, err := (Sender{}).Encode(m); err == nil {
			t.Errorf("%+v gave %x", m, packet)
		}
	}
}

func TestTsharkReadsOurMap(t *testing.T) {
	t.Parallel()
	packet, _ := Sender{SSRC: 9}.Encode(fire)
	packet = bytes.Replace(packet, []byte("MCMC"), []byte("MCCP"), 1) // the name that tshark 4.0 knows
	capture := filepath.Join(t.TempDir(), "map.pcap")
	convert := exec.Command(testenv.Tool(t, "text2pcap"), "-q", "-u", "5000,5000", "-", capture)
	convert.Stdin = strings.NewReader(fmt.Sprintf("0000 % x\n", packet))
	if output, err := convert.CombinedOutput(); err != nil {
		t.Fatalf("text2pcap: %v: %s", err, output)
	}
	args := []string{"-n", "-r", capture, "-d", "udp.port==5000,rtcp", "-T", "fields"}
	for _, field := range []string{"audio_m_line_no", "floor_m_line_no", "floor_port_no", "media_port_no", "ipv4"} {
		args = append(args, "-e", "rtcp.app_data.mccp."+field)
	}
	output, err := exec.Command(testenv.Tool(t, "tshark"), append(args, "-e", "gsm_a.gm.sm.tmgi", "-e", "e212.mcc")...).Output()
	if got, want := strings.Join(strings.Fields(string(output)), " "), "1 3 5006 5004 239.1.2.3 0xabcdef 1"; got != want {
		t.Errorf("tshark read %q, %v; want %q", got, err, want)
	}
}

func TestMessagesRoundTrip(t *testing.T) {
	tmgi := rapid.Custom(func(t *rapid.T) modem.TMGI {
		plmn, _ := modem.ParsePLMN(rapid.StringMatching(`([0-9]{5,6})?`).Draw(t, "plmn"))
		return modem.TMGI{Service: rapid.Uint32Max(1<<24-1).Draw(t, "service"), PLMN: plmn}
	})
	rapid.Check(t, func(t *rapid.T) {
		m := Map{
			Group: mcptt.URI(rapid.StringMatching(`sip:[a-z]{1,200}@x`).Draw(t, "group")), TMGI: tmgi.Draw(t, "tmgi"),
			AudioLine: rapid.Uint8Max(MaxLine).Draw(t, "audio"), FloorLine: rapid.Uint8Max(MaxLine).Draw(t, "floor"),
			Address:   netip.MustParseAddr(rapid.StringMatching(`239\.1\.2\.[0-9]|ff3e::[0-9a-f]{1,4}`).Draw(t, "address")),
			MediaPort: rapid.Uint16Min(1).Draw(t, "media port"),
		}
		if m.FloorLine != 0 {
			m.FloorPort = rapid.Uint16Min(1).Draw(t, "floor port")
		}
		a := BearerAnnouncement{TMGI: m.TMGI, Monitoring: Monitoring(rapid.Uint8Max(2).Draw(t, "monitoring"))}
		a.Alternatives = append(a.Alternatives, rapid.SliceOfN(tmgi, 0, MaxAlternatives).Draw(t, "alternatives")...)
		sender := rapid.Make[Sender]().Draw(t, "sender")
		for _, want := range []Message{m, Unmap{m.Group}, Paging{m.Group}, a} {
			packet, _ := sender.Encode(want)
			if got, err := Parse(packet); !reflect.DeepEqual(got, want) {
				t.Fatalf("%+v came back as %+v, %v", want, got, err)
			}
		}
	})
}

func FuzzParse(f *testing.F) {
	for _, m := range []Message{fire, Unmap{fire.Group}, BearerAnnouncement{TMGI: fire.TMGI, Monitoring: MonitoringInactive}} {
		packet, _ := Sender{BareAnnouncement: true}.Encode(m)
		f.Add(packet)
	}
	f.Fuzz(func(t *testing.T, packet []byte) {
		m, err := Parse(packet)
		if err != nil {
			return
		}
		built, _ := Sender{}.Encode(m)
		if again, err := Parse(built); !reflect.DeepEqual(m, again) {
			t.Errorf("%+v came back as %+v, %v", m, again, err)
		}
	})
}
