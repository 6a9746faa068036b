package sip

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/netip"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	sipgo "github.com/emiago/sipgo/sip"

	"mbmsd/agent/api"
	"mbmsd/agent/internal/envelope"
)

func TestEachRequestGetsTheRightAnswer(t *testing.T) {
	t.Parallel()
	proxy := newPeer(t, loopback)
	c := start(t, Options{Proxy: proxy.address()})
	const line = "MESSAGE sip:alice@ims.example.org"
	for i, test := range []struct{ changes, want []string }{
		{nil, []string{"200 OK", ";received=127.0.0.1", "To: <sip:alice@ims.example.org>;tag="}},
		{[]string{line, "MESSAGE sip:alice@192.0.2.7:5070;transport=udp"}, []string{"200 OK"}},
		{[]string{line, "MESSAGE sip:[::1]:5070"}, []string{"200 OK"}},
		{[]string{line, "MESSAGE sip:alice@MCPTT.example.org"}, []string{"200 OK"}},
		{[]string{"Via:", "v:", "From:", "f:", "To:", "t:", "Call-ID:", "i:", "Content-Length:", "l:"}, []string{"200 OK"}},
		{[]string{"Content-Type", "Contact: <<<\r\nContent-Type"}, []string{"200 OK"}},
		{[]string{"Content-Length: 2\r\n", ""}, []string{"200 OK"}},
		{[]string{line, "MESSAGE sip:bob@ims.example.org"}, []string{"404 Not Found", "Warning: 399"}},
		{[]string{line, "MESSAGE sip:alice@other.example.org"}, []string{"404"}},
		{[]string{line, "MESSAGE sip:bob@127.0.0.1", "To: <sip:alice", "To: <sip:bob"}, []string{"404"}},
		{[]string{"MESSAGE", "INVITE"}, []string{"405 Method Not Allowed", "Allow: MESSAGE, OPTIONS"}},
		{[]string{"MESSAGE", "OPTIONS"}, []string{"200 OK", "Accept: multipart/mixed"}},
		{[]string{"Content-Type", "Require: 100rel\r\nContent-Type"}, []string{"420", "Unsupported: 100rel"}},
		{[]string{"1 MESSAGE", "1 INVITE"}, []string{"400"}},
		{[]string{"Length: 2", "Length: 3"}, []string{"400", "shorter than its Content-Length"}},
		{[]string{"Length: 2", "Length: -2"}, []string{"400"}},
		{[]string{"Length: 2", "Length: 4294967295"}, []string{"400"}},
	} {
		id := "case" + strconv.Itoa(i)
		proxy.send(c, message(id, "hi", test.changes...))
		proxy.expect(append(test.want, "Call-ID: "+id+crlf)...)
	}
	if len(c.messages) != 7 {
		t.Errorf("%d messages reached the handler, want 7", len(c.messages))
	}
	for range len(c.messages) {
		if m := <-c.messages; string(m.Body) != "hi" || !slices.Contains(m.Headers, api.Header{Name: "Content-Type", Value: "text/plain"}) {
			t.Errorf("the handler got %+v", m)
		}
	}
}

func TestGarbageIsCountedAndNeverLogged(t *testing.T) {
	t.Parallel()
	var log bytes.Buffer
	proxy := newPeer(t, loopback)
	c := start(t, Options{Proxy: proxy.address(), Logger: slog.New(slog.NewTextHandler(&log, nil))})
	garbage := []string{
		"SECRET", "SECRET\r\n\r\n", "SIP/2.0 200 OK\r\nSECRET\r\n\r\n",
		message("a", "SECRET", "Call-ID", "Other"),
		message("b", "SECRET", "tag=1", "tag=1\nForged: SECRET"),
		message("c", "SECRET", "Content-Type", strings.Repeat("a: SECRET\r\n", envelope.MaxHeaders)+"Content-Type"),
	}
	for _, raw := range garbage {
		proxy.send(c, raw)
	}
	proxy.send(c, message("ack", "", "MESSAGE", "ACK"))
	proxy.send(c, message("good", ""))
	proxy.expect("200 OK", "Call-ID: good")
	c.Close()
	if got := c.Counters()[string(malformed)]; got != uint64(len(garbage)) {
		t.Errorf("%d counted as malformed, want %d", got, len(garbage))
	}
	if strings.Contains(log.String(), "SECRET") || strings.Count(log.String(), "\n") != c.logLimit.Burst() {
		t.Errorf("the log quotes its input or is not rationed:\n%s", &log)
	}
}

func TestOnlyTheProxyAndTheTrustedAreHeard(t *testing.T) {
	t.Parallel()
	proxy, otherPort, friend, stranger := newPeer(t, loopback), newPeer(t, loopback), newPeer(t, "127.0.0.2"), newPeer(t, "127.0.0.4")
	c := start(t, Options{Proxy: proxy.address(), Trusted: []netip.Prefix{netip.MustParsePrefix("127.0.0.2/31")}})
	stranger.send(c, message("stranger", ""))
	if _, err := stranger.dial(c).Read(make([]byte, 1)); !errors.Is(err, io.EOF) {
		t.Errorf("the stranger's connection: %v", err)
	}
	for i, p := range []*peer{otherPort, friend} {
		p.send(c, message(strconv.Itoa(i), ""))
		p.expect("200 OK")
	}
	if got := c.Counters()[string(untrusted)]; got != 2 || len(c.messages) != 2 || len(stranger.packets) != 0 {
		t.Errorf("%d untrusted, %d handled, %d answers to the stranger", got, len(c.messages), len(stranger.packets))
	}

	// Nor can a stranger acknowledge a report.
	result := c.sendAsync(t.Context(), listening(1))
	report := proxy.expect("MESSAGE")
	stranger.send(c, sipgo.NewResponseFromRequest(report.Message.(*sipgo.Request), 200, "OK", nil).String())
	c.counted(untrusted, 3)
	report.answer(486)
	c.outcome(result, "486")
}

// RFC 3261 18.2.2.
func TestWithoutRportTheAnswerGoesToViasPort(t *testing.T) {
	t.Parallel()
	proxy, sender := newPeer(t, loopback), newPeer(t, loopback)
	c := start(t, Options{Proxy: proxy.address()})
	sender.send(c, message("a", "", "127.0.0.1:5999", strings.Replace(proxy.address(), loopback, "proxy.invalid", 1), ";rport", ""))
	proxy.expect("200 OK", "received=127.0.0.1")
}

// RFC 3261 17.2.2.
func TestARetransmissionIsHandledOnce(t *testing.T) {
	t.Parallel()
	proxy, release := newPeer(t, loopback), make(chan struct{}, 1)
	c := start(t, Options{Proxy: proxy.address()}, func(ctx context.Context, _ api.Message) api.Response {
		select {
		case <-release:
		case <-ctx.Done():
		}
		return envelope.KeyRejected(errors.New("bad signature")).Response()
	})
	proxy.send(c, message("a", ""))
	proxy.send(c, message("a", ""))
	c.counted(repeatsIn, 1)
	release <- struct{}{}
	first := proxy.expect("488 Not Acceptable Here", `Warning: 399 mbmsd "136 `)
	proxy.send(c, message("a", ""))
	proxy.expect(first.raw)
	if got := c.Counters()[string(messagesIn)]; got != 1 {
		t.Errorf("handled %d times", got)
	}
}

func TestAStreamIsFramedInOrderHoweverItIsCut(t *testing.T) {
	t.Parallel()
	proxy := newPeer(t, loopback)
	c := start(t, Options{Proxy: proxy.address()})
	conn := proxy.dial(c)
	must(io.WriteString(conn, crlf+crlf))
	if pong := must(io.ReadAll(io.LimitReader(conn, 2))); string(pong) != crlf {
		t.Fatalf("pong is %q", pong)
	}
	go proxy.read(conn)
	must(io.WriteString(conn, message("huge", strings.Repeat("x", envelope.MaxBody+1))))
	proxy.expect("413 Request Entity Too Large")

	bodies := []string{strings.Repeat("y", envelope.MaxBody), "", crlf + crlf}
	for i := range 50 {
		bodies = append(bodies, strconv.Itoa(i))
	}
	var all string
	for i, body := range bodies {
		all += message(strconv.Itoa(i), body)
	}
	for piece := range slices.Chunk([]byte(all), 97) {
		must(conn.Write(piece))
	}
	for i, body := range bodies {
		proxy.expect("200 OK", fmt.Sprintf("Call-ID: %d\r\n", i))
		if m := <-c.messages; string(m.Body) != body {
			t.Fatalf("message %d has the body %.40q", i, m.Body)
		}
	}
	must(io.WriteString(conn, message("open-ended", "", "Content-Length: 0\r\n", "")))
	proxy.expect("400 Bad Request", "no Content-Length")
}

func TestConnectionsAreLimited(t *testing.T) {
	t.Parallel()
	proxy := newPeer(t, loopback)
	c := start(t, Options{Proxy: proxy.address()})
	oldest, endless := proxy.dial(c), proxy.dial(c)
	for range maxConnections - 1 {
		proxy.dial(c)
	}
	c.counted(evicted, 1)
	_, _ = io.WriteString(endless, strings.Repeat("x", 2*maxHead))
	for _, conn := range []net.Conn{oldest, endless} {
		_ = conn.SetDeadline(time.Now().Add(longWait))
		if _, err := conn.Read(make([]byte, 1)); err == nil || errors.Is(err, os.ErrDeadlineExceeded) {
			t.Errorf("the connection was not closed: %v", err)
		}
	}
	c.counted(malformed, 1)
}

func TestAFloodIsShedWhileReportsGoOn(t *testing.T) {
	t.Parallel()
	proxy, flooder := newPeer(t, loopback), newPeer(t, loopback)
	c := start(t, Options{Proxy: proxy.address()}, func(ctx context.Context, _ api.Message) api.Response {
		<-ctx.Done()
		return envelope.OK("")
	})
	for sent := 0; sent < 3*requestBurst; {
		result := c.sendAsync(t.Context(), suspending(1))
		report := proxy.expect("MESSAGE")
		for range 50 {
			sent++
			flooder.send(c, message(strconv.Itoa(sent), "flood"))
		}
		report.answer(200)
		c.outcome(result, "200")
	}
	flooder.expect("503 Service Unavailable", "Retry-After: 1")
	c.counted(overload, 3*requestBurst-maxQueued-1)
}

func TestTheInboxIsBounded(t *testing.T) {
	t.Parallel()
	b, now := newInbox(), time.Now()
	offer := func(n, size int, at time.Time) (bool, error) {
		in := &incoming{id: transactionID{byte(n), byte(n >> 8)}, size: size, arrived: at}
		_, repeated, err := b.offer(in)
		return repeated, err
	}
	for n := range 2 * maxRetained {
		if _, err := offer(n, maxQueuedOctets, now); err != nil {
			t.Fatal(err)
		}
		if _, err := offer(1<<15, 1, now); !errors.Is(err, errBusy) {
			t.Fatalf("past the limit on octets: %v", err)
		}
		b.settle(<-b.queue, envelope.OK(""))
	}
	if len(b.answers) > maxRetained+1 {
		t.Errorf("%d answers are retained", len(b.answers))
	}
	if repeated, _ := offer(2*maxRetained-1, 1, now.Add(timerF+1)); repeated || len(b.answers) != 1 {
		t.Errorf("after Timer J: repeated %t, %d retained", repeated, len(b.answers))
	}
}

func FuzzRequest(f *testing.F) {
	f.Add([]byte(message("a", "body")))
	f.Add([]byte(message("b", "", "MESSAGE", "OPTIONS", "To: ", "t: \"A, b\"\r\n ", "127.0.0.1", "[::1]")))
	f.Add([]byte(message("c", "", "MESSAGE sip:alice@ims.example.org SIP/2.0", "SIP/2.0 200 OK\r\nm: <sip:a@127.0.0.1>;expires=5\r\n"+challengeHeader)))
	a := must(New(Options{Proxy: "127.0.0.1:5060", User: alice}, Handlers{}))
	f.Fuzz(func(t *testing.T, data []byte) {
		_, raw, _ := readFrame(a.parser, bufio.NewReader(bytes.NewReader(data)))
		if !bytes.HasPrefix(data, raw) {
			t.Fatalf("the frame %q is not from the stream", raw)
		}
		switch m, _ := parseDatagram(a.parser, data); m := m.(type) {
		case *sipgo.Response:
			a.deliver(m)
			a.challenges.learn(sipgo.REGISTER, m)
			if d := granted(m, netip.MustParseAddrPort("127.0.0.1:5060"), time.Hour); d < 0 || d > maxExpires {
				t.Fatalf("granted %v", d)
			}
		case *sipgo.Request:
			_, _ = a.inspect(m)
			in := &incoming{Request: m, id: identify(m), flow: flow{remote: netip.MustParseAddrPort("127.0.0.1:5060")}}
			_, response := in.response(envelope.OK(""))
			if bytes.Count(response, []byte("\n")) != bytes.Count(response, []byte(crlf)) || bytes.Index(response, []byte(crlf+crlf)) != len(response)-4 {
				t.Fatalf("the response is not one header section: %q", response)
			}
		}
	})
}
