package sip

import (
	"context"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"mbmsd/agent/api"
	"mbmsd/agent/internal/envelope"
	"mbmsd/agent/mcptt/usage"
	"mbmsd/hal/testenv"
)

func TestOrdinaryReportsLeaveByUDPFromTheListeningPort(t *testing.T) {
	t.Parallel()
	proxy := newPeer(t, loopback)
	c := start(t, Options{Proxy: proxy.address()})
	c.fresh()
	session := usage.Listening{SessionID: "sip:12345@controller1.example.org", TMGIs: tmgis(1)}
	for _, m := range []api.Message{listening(1), suspending(1), envelope.UsageReport(alice, server, session.Marshal())} {
		result := c.sendAsync(t.Context(), m)
		got := proxy.expect("MESSAGE "+string(server)+" SIP/2.0\r\nVia: SIP/2.0/UDP "+c.address(), "From: <"+string(alice.PublicID), string(m.Body))
		if t.Logf("%d octets", len(got.raw)); got.from.String() != c.address() {
			t.Errorf("sent from %v", got.from)
		}
		got.answer(100)
		got.answer(202)
		c.outcome(result, "202")
	}
}

// RFC 3261 17.1.2.2. A stale report that arrived late would undo a newer one.
func TestRetransmissionStopsWithTheContext(t *testing.T) {
	t.Parallel()
	proxy := newPeer(t, loopback)
	c := start(t, Options{Proxy: proxy.address()})
	ctx, cancel := context.WithCancel(t.Context())
	stale := c.sendAsync(ctx, listening(1))
	if first, second := next(t, proxy.packets, "a report"), next(t, proxy.packets, "its repeat"); first.raw != second.raw {
		t.Fatalf("the repeat differs:\n%s", second.raw)
	}
	cancel()
	c.outcome(stale, "context canceled")

	// Three transmissions of a newer report outlast the stale one's next turn.
	newer := c.sendAsync(t.Context(), suspending(1))
	for seen := 0; seen < 3; {
		if got := next(t, proxy.packets, "the newer report"); strings.Contains(got.raw, "suspending") {
			seen++
		} else if seen > 0 {
			t.Fatal("the cancelled report was sent again")
		}
	}
	c.Close()
	c.outcome(newer, errClosed.Error())
	c.report(listening(1), errClosed.Error())
}

func TestConcurrentReportsGetTheirOwnAnswers(t *testing.T) {
	t.Parallel()
	for _, transport := range []Transport{UDP, TCP} {
		proxy := newPeer(t, loopback)
		c := start(t, Options{Proxy: proxy.address(), Transport: transport})
		first := c.sendAsync(t.Context(), listening(1))
		held := proxy.expect("listening", "SIP/2.0/"+strings.ToUpper(string(transport)))
		second := c.sendAsync(t.Context(), suspending(1))
		proxy.expect("suspending").answer(200)
		c.outcome(second, "200")
		held.answer(404)
		c.outcome(first, "404")
	}
}

// RFC 3261 18.1.1.
func TestALargeReportPrefersTCP(t *testing.T) {
	t.Parallel()
	proxy := newPeer(t, loopback)
	c := start(t, Options{Proxy: proxy.address()})
	must(c.connect(c.path.Load()).wait(t.Context())) // On a busy machine the dial could be late.
	result := c.sendAsync(t.Context(), listening(64))
	proxy.expect("Via: SIP/2.0/TCP " + c.address()).answer(200)
	c.outcome(result, "200")

	// A connection that fails a report is not tried again for a while.
	result = c.sendAsync(t.Context(), listening(64))
	proxy.expect("SIP/2.0/TCP")
	next(t, proxy.conns, "the connection").Close()
	c.outcome(result, "EOF")
	result = c.sendAsync(t.Context(), listening(64))
	proxy.expect("SIP/2.0/UDP").answer(200)
	c.outcome(result, "200")
}

func TestARefusedDialIsRemembered(t *testing.T) {
	t.Parallel()
	proxy := newUDPPeer(t, loopback)
	_ = must(proxy.tcp.SyscallConn()).Control(func(fd uintptr) { _ = unix.Shutdown(int(fd), unix.SHUT_RD) })
	c := start(t, Options{Proxy: proxy.address()})
	var dials []*dial
	for range 2 {
		result := c.sendAsync(t.Context(), listening(64))
		proxy.expect("SIP/2.0/UDP").answer(200)
		c.outcome(result, "200")
		dials = append(dials, c.path.Load().dial)
		next(t, dials[0].done, "the dial")
	}
	if dials[0].err == nil || dials[0] != dials[1] || c.Counters()[string(udpFallbacks)] != 2 {
		t.Errorf("dials %+v, %+v; counters %v", dials[0], dials[1], c.Counters())
	}
}

// hangDials fills the accept queue, so that the kernel ignores further SYNs.
func (p *peer) hangDials() {
	_ = must(p.tcp.SyscallConn()).Control(func(fd uintptr) { _ = unix.Listen(int(fd), 0) })
	testenv.Eventually(p.t, "a dial to hang", func() bool {
		conn, err := net.DialTimeout("tcp", p.address(), 200*time.Millisecond)
		if err == nil {
			p.t.Cleanup(func() { conn.Close() })
		}
		return err != nil
	})
}

func TestALargeReportOutrunsAHangingDial(t *testing.T) {
	t.Parallel()
	proxy := newUDPPeer(t, loopback)
	proxy.hangDials()
	c := start(t, Options{Proxy: proxy.address()})
	for _, m := range []api.Message{suspending(64), listening(64)} {
		result := c.sendAsync(t.Context(), m)
		proxy.expect("SIP/2.0/UDP").answer(200)
		c.outcome(result, "200")
	}
	if c.path.Load().dial.finished() {
		t.Error("the reports waited for the dial to end")
	}
}

func TestOutsideTextCannotForgeAField(t *testing.T) {
	t.Parallel()
	c := start(t, Options{Proxy: newPeer(t, loopback).address()})
	c.report(api.Message{RequestURI: "sip:a@b\r\nX: y"}, "is not a Request-URI")
	c.report(api.Message{RequestURI: server, Headers: []api.Header{{Name: "A", Value: "b\r\nX: y"}}}, "not allowed")
}

func TestNudgeSendsOnePacket(t *testing.T) {
	t.Parallel()
	proxy := newPeer(t, loopback)
	c := start(t, Options{Proxy: proxy.address()})
	c.Nudge()
	if got := proxy.expect(crlf); got.raw != crlf+crlf || got.from.String() != c.address() {
		t.Errorf("got %q from %v", got.raw, got.from)
	}
	proxy.send(c, message("after", ""))
	proxy.expect("200 OK")

	streaming := newUDPPeer(t, loopback)
	c = start(t, Options{Proxy: streaming.address(), Transport: TCP})
	conn := must(streaming.tcp.Accept())
	defer conn.Close()
	must(c.connect(c.path.Load()).wait(t.Context()))
	c.Nudge()
	if buffer := make([]byte, 64); string(buffer[:must(conn.Read(buffer))]) != crlf {
		t.Errorf("got %q", buffer)
	}
}

func TestKeepAliveRepeats(t *testing.T) {
	t.Parallel()
	proxy := newPeer(t, loopback)
	start(t, Options{Proxy: proxy.address(), KeepAlive: 20 * time.Millisecond})
	proxy.expect(crlf)
	proxy.expect(crlf)
}

func TestTraceSeesBothWaysButNoSecret(t *testing.T) {
	t.Parallel()
	var mu sync.Mutex
	var traced []string
	proxy := newPeer(t, loopback)
	c := start(t, Options{
		Proxy: proxy.address(), Register: true, Password: secret(password), AccessToken: secret(token),
		Trace: func(outgoing bool, _, remote netip.AddrPort, raw []byte) {
			mu.Lock()
			defer mu.Unlock()
			if remote.String() != proxy.address() || outgoing != strings.HasPrefix(string(raw), "REGISTER") {
				t.Errorf("traced outgoing %t with %v: %s", outgoing, remote, raw)
			}
			traced = append(traced, string(raw))
		},
	})
	proxy.expect(token).answer(401, challengeHeader)
	second := proxy.expect(token, `response="`)
	second.answer(200)
	c.fresh()
	mu.Lock()
	defer mu.Unlock()
	_, rest, _ := strings.Cut(second.raw, ` response="`)
	want := strings.NewReplacer(token, strings.Repeat("*", len(token)), rest[:32], strings.Repeat("*", 32)).Replace(second.raw)
	if !slices.Contains(traced, want) || !strings.HasPrefix(traced[len(traced)-1], "SIP/2.0") || strings.Contains(strings.Join(traced, ""), token) {
		t.Errorf("traced %q", traced)
	}
}

// BenchmarkCallToWire gives the median time from Send to the report's arrival.
func BenchmarkCallToWire(b *testing.B) {
	for name, bearers := range map[string]int{"small": 1, "large, a new dial hanging": 64} {
		b.Run(name, func(b *testing.B) {
			proxy := newUDPPeer(b, loopback)
			proxy.hangDials()
			c, m := start(b, Options{Proxy: proxy.address()}), suspending(bearers)
			var times []time.Duration
			for b.Loop() {
				old := c.path.Load()
				c.openPath(old.local.Addr(), old.proxy)
				began := time.Now()
				result := c.sendAsync(b.Context(), m)
				got := <-proxy.packets
				times = append(times, time.Since(began))
				got.answer(200)
				<-result
			}
			slices.Sort(times)
			b.ReportMetric(float64(times[len(times)/2].Microseconds()), "median-µs")
		})
	}
}
