package e2e

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"mbmsd/agent/api"
	"mbmsd/agent/keys/kmstest"
	"mbmsd/agent/keys/mikey"
	"mbmsd/agent/mcptt/multipart"
	"mbmsd/agent/mcptt/sdp"
	"mbmsd/agent/mcptt/usage"
	"mbmsd/board/lab/internal/device"
	"mbmsd/board/lab/internal/pf"
	"mbmsd/board/lab/internal/rig"
	"mbmsd/board/lab/internal/wait"
	"mbmsd/hal/testenv"
	"mbmsd/modem"
	"mbmsd/modem/at/atemu"
	"mbmsd/modem/qmi/qmiemu"
)

// The figures of docs/limits.md.
const (
	memoryCap              = 64 << 20
	logBurst, logPerSecond = 64, 2
)

// Each flood runs at least so many rounds, with a pause between them.
const leastRounds, pause = 10, 20 * time.Millisecond

// checkMemory looks at the most that the daemon has had resident.
func (b *bench) checkMemory() {
	b.t.Helper()
	status := sure(os.ReadFile(fmt.Sprintf("/proc/%d/status", b.Process.PID())))
	peak := sure(strconv.Atoi(string(regexp.MustCompile(`VmHWM:\s*(\d+)`).FindSubmatch(status)[1])))
	b.t.Logf("at most %d KiB were resident", peak)
	b.check(peak<<10 <= memoryCap, "that is over the cap of %d KiB", memoryCap>>10)
}

// badMessage is past one limit, or fails one check.
type badMessage struct {
	parts   []multipart.Part
	status  int
	warning string
}

func (b *bench) badMessages() []badMessage {
	xml := func(content string) []multipart.Part {
		return []multipart.Part{{Type: usage.ContentType, Body: fmt.Appendf(nil, `<mcptt-mbms-usage-info xmlns=%q>%s</mcptt-mbms-usage-info>`, usage.Namespace, content)}}
	}
	gpms := b.Bearers[0].GPMS
	longSDP := announcement(gpms, nil, inArea(first))
	longSDP[1].Body = append(longSDP[1].Body, strings.Repeat("a=x\r\n", sdp.MaxSize/5)...)
	forged := flip(wrap(b.KMS, kmstest.NewKey(mikey.MSCCK), pf.DefaultIdentity, 0), inSignature)
	return []badMessage{
		{announcement(gpms, forged, inArea(first)), 488, keyWarning},
		{xml(strings.Repeat("<a>", 10_000)), 400, "limit"},
		{xml(strings.Repeat("<a/>", 50_000)), 400, "limit"},
		{xml(strings.Repeat("<announcement/>", 16_000)), 400, "limit"},
		{xml(strings.Repeat(" ", 300<<10)), 413, ""},
		{longSDP, 400, "limit"},
	}
}

// pour writes to a stream until the daemon hangs up, and gives what it answered.
func pour(network, address string, data []byte) string {
	conn, err := net.Dial(network, address)
	if err != nil {
		return err.Error()
	}
	defer conn.Close()
	_ = conn.SetDeadline(time.Now().Add(wait.Limit))
	_, _ = conn.Write(data)       // a refusal cuts it short
	answer, _ := io.ReadAll(conn) // and may be a reset
	return string(answer)
}

// floods gives, by name, one round of each. All go to this test's own daemon.
func (b *bench) floods(ctx context.Context, bad []badMessage) map[string]func() {
	junk := bytes.Repeat([]byte("\x80\xcc junk"), 100_000)
	sip, watcher := sure(net.Dial("udp", b.DaemonSIP.String())), sure(api.Dial(ctx, b.Socket()))
	b.t.Cleanup(func() { b.must(errors.Join(sip.Close(), watcher.Close())) })
	server, gpms, media := b.otherServer(pf.DefaultIdentity), b.Bearers[0].GPMS, b.Calls[0].Spec().Media
	repeat := func(n int, f func()) func() {
		return func() {
			for range n {
				f()
			}
		}
	}
	noise := func() uint64 {
		status, _ := b.Status(ctx)
		return status.Counters["modem_malformed"]
	}
	refuse := func(server *pf.Function, m badMessage) {
		if server.Send(ctx, m.parts...) == nil {
			b.t.Errorf("a message that deserves %d was accepted", m.status)
		}
	}
	return map[string]func(){
		"SIP datagrams":  repeat(20, func() { _, _ = sip.Write(junk[:1400]) }),
		"SIP stream":     func() { pour("tcp", b.DaemonSIP.String(), junk) },
		"bad signatures": func() { atOnce(16, func() { refuse(server, bad[0]) }) },
		"XML and SDP": func() {
			for _, m := range bad[1:] {
				refuse(b.Server, m)
			}
		},
		"API requests": func() { atOnce(4, func() { pour("unix", b.Socket(), junk) }) },
		"API status":   repeat(20, func() { _, _ = watcher.Status(ctx) }),
		"modem port": func() { // as fast as it is read, since replies queue behind it
			before := noise()
			b.babble(junk[:20_000])
			for noise() == before && ctx.Err() == nil {
				time.Sleep(pause)
			}
		},
		"control subchannel": repeat(500, func() { b.Modem.Receive(first, gpms, junk[:200]) }),
		"media subchannel": func() { // gently: what overflows a socket takes voice with it
			b.Modem.Receive(first, media, junk[:5000])
			repeat(10, func() { b.Modem.Receive(first, media, junk[:3]) })()
		},
	}
}

// babble has the modem send noise, and then something whole that means nothing.
func (b *bench) babble(noise []byte) {
	switch firmware := b.Modem.Firmware.(type) {
	case *atemu.Modem:
		firmware.Inject(string(noise) + strings.Repeat("\r\n+VSUSP: 1,0,no TMGI;", 50))
	case *qmiemu.Modem:
		const unknownIndication = "010c00 8003ff 040000 7777 0000"
		firmware.Inject(slices.Concat(noise, unhex(strings.ReplaceAll(unknownIndication, " ", ""))))
	}
}

func atOnce(n int, f func()) {
	var all sync.WaitGroup
	for range n {
		all.Go(f)
	}
	all.Wait()
}

func TestFloodsOnAT(t *testing.T)  { testFloods(t, device.DefaultDriver) }
func TestFloodsOnQMI(t *testing.T) { testFloods(t, device.QMI) }

func testFloods(t *testing.T, driver string) {
	t.Parallel()
	if !testenv.InNamespace(t) {
		return
	}
	began := time.Now()
	b, call := startCall(t, rig.Options{Isolated: true, Modem: driver, Protected: true, Transport: pf.TCP, TOML: "modem.command_timeout = '10s'"})
	bad := b.badMessages()
	for _, m := range bad {
		b.refused(b.Server.Send(t.Context(), m.parts...), m.status, m.warning)
	}
	answer := pour("unix", b.Socket(), bytes.Repeat([]byte("["), 1<<20))
	b.check(strings.Contains(answer, string(api.ErrLimit)), "the API answered %q", answer)

	ctx, stop := context.WithCancel(t.Context())
	var running sync.WaitGroup
	defer running.Wait()
	defer stop()
	rounds := map[string]*atomic.Int32{}
	for name, flood := range b.floods(ctx, bad) {
		count := new(atomic.Int32)
		rounds[name] = count
		running.Go(func() {
			for ; wait.Sleep(ctx, pause) == nil; count.Add(1) {
				flood()
			}
		})
	}
	for name, count := range rounds {
		for round := range int32(leastRounds) {
			b.await("another round of "+name, func() bool { return count.Load() > round })
		}
	}
	b.toldNothing()
	noticed := time.Now()
	b.Modem.Radio.Notify(modem.Suspending, first)
	delay := b.told(suspending(first)).At.Sub(noticed)
	stop()
	running.Wait()
	b.heardWhole(call)

	for _, counter := range []string{"messages_refused", "sip_malformed", "api_requests_too_large", "modem_malformed", "packets_malformed", "packets_oversize"} {
		b.awaitCount(counter, leastRounds)
	}
	t.Logf("report after %v; %d log lines; %v", delay, strings.Count(b.log(), "\n"), b.status().Counters)
	b.checkMemory()
	lines := map[string]int{}
	for _, message := range regexp.MustCompile(`msg=("[^"]*"|\S+)`).FindAllString(b.log(), -1) {
		lines[message]++
	}
	for message, n := range lines {
		b.check(n <= logBurst+int(logPerSecond*time.Since(began).Seconds()), "%d log lines with %s", n, message)
	}
	b.await("the log to say that it left lines out", func() bool {
		b.refused(b.Server.Send(t.Context(), bad[1].parts...), bad[1].status, "")
		return strings.Contains(b.log(), "suppressed=")
	})
}

func TestFullTablesRefuseMore(t *testing.T) {
	t.Parallel()
	const maxBearers, maxSessions = 1024, 512
	b, call := startCall(t, rig.Options{Protected: true})
	var bearers []pf.Bearer
	for n := range maxBearers {
		bearers = append(bearers, pf.Bearer{TMGI: rig.TMGI(1 + n), Areas: []modem.SAI{1}})
	}
	b.must(b.Server.Announce(t.Context(), bearers[1:]...))
	b.refused(b.Server.Announce(t.Context(), bearers[0]), 488, "1024")
	join := func(n int) error {
		return b.API.Join(t.Context(), api.Session{
			Group: pf.GroupNamed(fmt.Sprint("group-", n)), SessionID: pf.GroupNamed(fmt.Sprint("session-", n)), Deliver: call.Session.Deliver,
		})
	}
	for n := 1; n < maxSessions; n++ {
		b.must(join(n))
	}
	b.check(errors.Is(join(maxSessions), api.ErrLimit), "a session past the limit was not refused")
	b.Modem.Radio.Notify(modem.Suspending, first)
	b.told(suspending(first))
	b.heardWhole(call)
	b.checkMemory()
}

func TestHeldSDPIsBounded(t *testing.T) {
	t.Parallel()
	const size, room = 60_000, 2 << 20
	b, call := startCall(t, rig.Options{Transport: pf.TCP})
	announce := func(n, variant int, more ...usage.Announcement) error {
		mediaOnly := usage.Announcement{TMGI: rig.TMGI(n), Areas: []modem.SAI{1}}
		parts := announcement(b.Bearers[0].GPMS, nil, append(more, mediaOnly)...)
		parts[1].Body = fmt.Appendf(parts[1].Body, "a=padding:%0*d\r\n", size, variant)
		return b.Server.Send(t.Context(), parts...)
	}
	n := 1
	for ; n <= room/size; n++ {
		b.must(announce(n, n))
	}
	b.refused(announce(n, n), 488, "SDP")
	b.must(announce(n, 1))   // which is held already
	b.must(announce(2, n+1)) // in place of its own
	b.must(announce(n+1, n+2, usage.Announcement{TMGI: first, Cancelled: true}))
	b.told(not(listening(first)))
	b.check(len(b.status().Bearers) == n, "%d bearers, want %d", len(b.status().Bearers), n)
	b.hear(call, 5)
	b.checkMemory()
}
