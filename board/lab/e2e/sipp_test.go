package e2e

import (
	"bytes"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"mbmsd/agent/api"
	"mbmsd/agent/keys/srtcp"
	"mbmsd/agent/mcptt"
	"mbmsd/agent/mcptt/subchannel"
	"mbmsd/agent/mcptt/usage"
	"mbmsd/board/lab/internal/pf"
	"mbmsd/board/lab/internal/rig"
	"mbmsd/board/lab/internal/voice"
	"mbmsd/hal/testenv"
	"mbmsd/modem"
	"mbmsd/modem/emu"
)

// What the samples say, and what testdata/mbmsd.toml has.
var (
	sampleTMGI  = sure(modem.ParseTMGI("00000199f907"))
	sampleGPMS  = netip.MustParseAddrPort("239.10.1.1:40100")
	sampleMedia = netip.MustParseAddrPort("239.10.0.2:40002")
	sampleFloor = netip.MustParseAddrPort("239.10.0.2:40003")
	fireMap     = subchannel.Map{Group: pf.GroupNamed("fire"), TMGI: sampleTMGI, AudioLine: 1, Address: sampleMedia.Addr(), MediaPort: sampleMedia.Port()}
	fireReport  = fmt.Sprintf("listening on %s, session sip:12345@controller1.example.org", sampleTMGI)
)

// sippBench has SIPp for its server, and other parties' samples for its messages.
type sippBench struct {
	*bench
	user   mcptt.URI
	client *inbox
}

// startWithSIPp runs testdata/mbmsd.toml, with pairs of old and new text.
func startWithSIPp(t *testing.T, user mcptt.URI, changes ...string) *sippBench {
	b := &sippBench{bench: startOnHost(t, rig.Options{Protected: true}), user: user}
	b.client = b.newInbox(sure(net.ListenPacket("udp", "127.0.0.1:6000")))
	b.Modem.OnAir(emu.Service{TMGI: sampleTMGI, Area: 1})
	b.background(b.sipp("take-reports.xml", "-p", "5060", "-mp", "6100", "-trace_logs", "-log_file", filepath.Join(b.Dir, "reports")))
	b.awaitPort(5060)
	changes = append(changes, "/etc/mbmsd", b.Dir, string(rig.User), string(user))
	b.writeConfig([]byte(strings.NewReplacer(changes...).Replace(string(sure(os.ReadFile("testdata/mbmsd.toml"))))))
	b.start()
	t.Cleanup(func() { b.must(b.Stop()) }) // while SIPp still answers
	return b
}

func (b *sippBench) sipp(scenario string, args ...string) *exec.Cmd {
	const host = "127.0.0.1"
	return exec.Command(testenv.Tool(b.t, "sipp"), append([]string{"-sf", "testdata/" + scenario, "-i", host, "-mi", host, "-ci", host, "-nostdin"}, args...)...)
}

func (b *sippBench) sample(name string) string {
	return string(sure(os.ReadFile(testenv.Shared(b.t, "samples/"+name))))
}

func (b *sippBench) samplePacket(name string) []byte {
	return unhex(b.sample("mcptt/" + name + ".hex"))
}

func unhex(text string) []byte { return sure(hex.DecodeString(strings.TrimSpace(text))) }

// announce sends a usage body and the sample SDP, with more lines at its end.
func (b *sippBench) announce(body, moreSDP string) {
	b.t.Helper()
	b.run(b.sipp("announce.xml", "-p", "5061", "-mp", "6200", "-m", "1", "-r", "1000", "-timeout", "40s", "-timeout_error", "-key", "user", string(b.user),
		"-key", "usage", body, "-key", "sdp", b.sample("mcptt/openmcx-announcement.sdp")+moreSDP, "127.0.0.1:5070"))
}

func (b *sippBench) reports() [][]byte {
	log, _ := os.ReadFile(filepath.Join(b.Dir, "reports")) // there is none before the first
	return regexp.MustCompile(`(?s)<mcptt-mbms-usage-info.*?</mcptt-mbms-usage-info>`).FindAll(log, -1)
}

// told is that of bench, for SIPp's log.
func (b *sippBench) told(want string) {
	b.t.Helper()
	b.await("SIPp to be told "+want, func() bool {
		i := slices.IndexFunc(b.reports()[b.read:], func(body []byte) bool {
			info := sure(usage.Parse(body))
			return pf.Report{Listening: info.Listening, Suspension: info.Suspension}.String() == want
		})
		b.read += i + 1
		return i >= 0
	})
	b.settle()
}

func (b *sippBench) validateReports() {
	b.t.Helper()
	for _, report := range b.reports() {
		for _, schema := range []string{"suspension", "gpms"} {
			if schema == "gpms" && bytes.Contains(report, []byte("suspension-status")) {
				continue // that schema has no such report
			}
			cmd := exec.Command(testenv.Tool(b.t, "xmllint"), "--nonet", "--noout", "--schema", testenv.Shared(b.t, "spec/usage-info-"+schema+".xsd"), "-")
			cmd.Stdin = bytes.NewReader(report)
			b.run(cmd)
		}
	}
}

// delivers checks that the call client gets just these further packets.
func (b *sippBench) delivers(send func(), packets ...[]byte) {
	b.t.Helper()
	before := len(b.client.all())
	send()
	b.await("delivery", func() bool { return len(b.client.all()) >= before+len(packets) })
	got := b.client.all()[before:]
	b.check(slices.EqualFunc(got, packets, bytes.Equal), "delivered %x, want %x", got, packets)
}

func (b *sippBench) broadcast(to netip.AddrPort, packets ...[]byte) {
	b.t.Helper()
	for _, packet := range packets {
		b.check(b.Modem.Receive(sampleTMGI, to, packet), "the modem does not receive the bearer")
	}
}

// TS 24.380 A.6.2.
func TestSIPpPlaysTheWholeFlow(t *testing.T) {
	t.Parallel()
	if !testenv.InNamespace(t) {
		return
	}
	b := startWithSIPp(t, rig.User)
	b.Modem.OnAir(emu.Service{TMGI: second, Area: 1}) // shares the MCH
	latest := b.sample("mcptt/openmcx-announcement.xml")
	b.announce(latest, "")
	b.told(listening(sampleTMGI))

	const talker, own = 0x0A0B0C0D, 7
	one, two, unicast := voice.Packet(talker, 1), voice.Packet(talker, 2), sure(net.Dial("udp", "127.0.0.1:7000"))
	defer unicast.Close()
	b.delivers(func() { sure(unicast.Write(one)) }, one)
	b.broadcast(sampleGPMS, b.samplePacket("openmcx-group-dynamic-data"), sure(subchannel.Sender{Early: true}.Encode(fireMap)))
	b.told(fireReport)
	b.delivers(func() { b.broadcast(sampleMedia, one, voice.Packet(own, 1), two) }, two)

	b.Modem.Radio.Notify(modem.Suspending, sampleTMGI)
	b.told(suspending(sampleTMGI))
	b.Modem.Radio.Notify(modem.NotSuspending, sampleTMGI)
	b.told(not(suspending(sampleTMGI)))
	b.broadcast(sampleMedia, sure(subchannel.Sender{}.Encode(subchannel.Unmap{Group: fireMap.Group})))
	b.told(not(fireReport))

	b.must(b.API.Join(t.Context(), api.Session{Group: "sip:g@x", SessionID: "sip:s@x", Deliver: []string{"127.0.0.1:6000"}}))
	b.broadcast(sampleGPMS, b.samplePacket("openmcx-map"))
	b.told(fmt.Sprintf("listening on %s, session sip:s@x", sampleTMGI))
	taken, idle := b.samplePacket("composed-floor-taken"), b.samplePacket("composed-floor-idle")
	b.delivers(func() { b.broadcast(sampleFloor, taken, idle) }, taken, idle)

	b.announce(regexp.MustCompile(`<mbms-service-areas>.*</mbms-service-areas>`).ReplaceAllString(latest, ""), "")
	b.told(not(listening(sampleTMGI)))

	b.Modem.OnAir(emu.Service{TMGI: first, Area: 1})
	early := b.sample("mcptt/composed-announcement-early.xml")
	b.announce(early, "")
	b.told(listening(first))
	b.check(slices.Equal(b.status().Bearers[0].ServiceAreas, []modem.SAI{1, 258}), "bearers: %+v", b.status().Bearers)
	b.announce(strings.NewReplacer("</announcement><GPMS>2</GPMS>", "<GPMS>2</GPMS></announcement>", first.String(), second.String()).Replace(early), "")
	b.told(listening(second))

	b.announce(b.sample("mcptt/openmcx-announcement-rohc.xml"), "")
	b.check(slices.ContainsFunc(b.status().Bearers, func(s api.BearerStatus) bool { return !s.Listening && strings.Contains(s.Reason, "ROHC") }),
		"bearers: %+v", b.status().Bearers)
	b.validateReports()
}

// The sample's time stamp and key period are long past.
func TestSampleMSCCKWithTheClockCheckOff(t *testing.T) {
	t.Parallel()
	if !testenv.InNamespace(t) {
		return
	}
	var sample struct {
		Signer  string    `json:"initiator_uri"`
		User    mcptt.URI `json:"responder_uri"`
		Message string    `json:"i_message_base64"`
		Expect  struct{ Key string }
		SRTCP   []struct {
			CSID   uint8  `json:"cs_id"`
			Key    string `json:"master_key"`
			Salt   string `json:"master_salt"`
			Packet string `json:"encrypted_index_1"`
		}
	}
	path := testenv.Shared(t, "samples/mikey/constructed-mscck.json")
	sure(0, json.Unmarshal(sure(os.ReadFile(path)), &sample))
	b := startWithSIPp(t, sample.User, "/etc/mbmsd/", filepath.Dir(path)+"/constructed-", string(pf.DefaultIdentity), sample.Signer)
	b.announce(b.sample("mcptt/openmcx-announcement.xml"), "a=key-mgmt:mikey "+sample.Message+"\r\n")
	for _, s := range sample.SRTCP {
		b.told(listening(sampleTMGI))
		b.broadcast(sampleGPMS, unhex(s.Packet))
		b.await(fmt.Sprint("libsrtp's packet to settle CS ID ", s.CSID), func() bool {
			id := b.status().Bearers[0].CSID
			return id != nil && *id == s.CSID
		})
		id, _ := srtcp.MKI(unhex(s.Packet))
		sender := sure(srtcp.NewSender(id, srtcp.Master{Key: [16]byte(unhex(s.Key)), Salt: [12]byte(unhex(s.Salt))}))
		b.broadcast(sampleGPMS, sure(sender.Seal(sure(subchannel.Sender{SSRC: 9}.Encode(fireMap)))))
		b.told(fireReport)
		packet := voice.Packet(1, 1)
		b.delivers(func() { b.broadcast(sampleMedia, packet) }, packet)
		b.keepsSecret(slices.Concat(spellings(unhex(sample.Expect.Key)), spellings(unhex(s.Key)))...)
		b.restart()
	}
	b.validateReports()
}
