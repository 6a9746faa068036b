package sip

import (
	"bufio"
	"context"
	"fmt"
	"net"
	"net/netip"
	"strings"
	"sync"
	"testing"
	"time"

	sipgo "github.com/emiago/sipgo/sip"

	"mbmsd/agent/api"
	"mbmsd/agent/internal/envelope"
	"mbmsd/agent/mcptt"
	"mbmsd/agent/mcptt/usage"
	"mbmsd/hal/testenv"
	"mbmsd/modem"
)

const (
	server   mcptt.URI = "sip:mbms@pf.example.org"
	longWait           = 30 * time.Second
	loopback           = "127.0.0.1"
	anyPort            = loopback + ":0"
	password           = "open sesame"
	token              = "token-of-alice"
	clientID           = "urn:uuid:6f1c2a34-0000-4000-8000-000000000001"
)

var alice = envelope.User{MCPTTID: "sip:alice@mcptt.example.org", PublicID: "sip:alice@ims.example.org"}

func secret(s string) Secret { return func() (string, error) { return s, nil } }

func tmgis(n int) (list []modem.TMGI) {
	for i := range n {
		list = append(list, modem.TMGI{Service: uint32(i + 1), PLMN: modem.PLMN{MCC: 1, MNC: 1, MNCDigits: 2}})
	}
	return list
}

func listening(bearers int) api.Message {
	return envelope.UsageReport(alice, server, usage.Listening{Listening: true, GeneralPurpose: true, TMGIs: tmgis(bearers)}.Marshal())
}

func suspending(bearers int) api.Message {
	return envelope.UsageReport(alice, server, usage.Suspension{Suspending: true, TMGIs: tmgis(bearers)}.Marshal())
}

func next[T any](t testing.TB, c <-chan T, what string) (value T) {
	t.Helper()
	select {
	case value = <-c:
	case <-time.After(longWait):
		t.Fatalf("gave up waiting for %s", what)
	}
	return value
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// client is a started Agent and what its handlers saw.
type client struct {
	*Agent
	t        testing.TB
	messages chan api.Message
	states   chan State
}

// start answers each MESSAGE with 200, or as the handler says.
func start(t testing.TB, o Options, handler ...func(context.Context, api.Message) api.Response) *client {
	t.Helper()
	c := &client{t: t, messages: make(chan api.Message, 8192), states: make(chan State, 256)}
	handler = append(handler, func(_ context.Context, m api.Message) api.Response {
		c.messages <- m
		return envelope.OK("")
	})
	if o.User = alice; o.Listen == "" {
		o.Listen = anyPort
	}
	c.Agent = must(New(o, Handlers{Message: handler[0], State: func(s State) { c.states <- s }}))
	t.Cleanup(c.Close)
	if err := c.Start(); err != nil {
		t.Fatal(err)
	}
	return c
}

func (c *client) address() string { return fmt.Sprintf("%s:%d", loopback, c.Port()) }

// fresh skips the states before the next one that is up, which must be fresh.
func (c *client) fresh() {
	c.t.Helper()
	for {
		if s := next(c.t, c.states, "the agent to be up"); s.Up && !s.Fresh {
			c.t.Fatal("up, but not fresh")
		} else if s.Up {
			return
		} else {
			c.t.Log(s.Reason)
		}
	}
}

func (c *client) down(reason string) {
	c.t.Helper()
	if s := next(c.t, c.states, "the agent to be down"); s.Up || !strings.Contains(s.Reason, reason) {
		c.t.Fatalf("state is %+v, want down with %q", s, reason)
	}
}

func (c *client) counted(name counter, least uint64) {
	c.t.Helper()
	testenv.Eventually(c.t, string(name), func() bool { return c.Counters()[string(name)] >= least })
}

// sendAsync gives the status or the error, as text.
func (c *client) sendAsync(ctx context.Context, m api.Message) <-chan string {
	result := make(chan string, 1)
	go func() {
		if status, err := c.Send(ctx, m); err != nil {
			result <- err.Error()
		} else {
			result <- fmt.Sprint(status)
		}
	}()
	return result
}

func (c *client) outcome(result <-chan string, want string) {
	c.t.Helper()
	if got := next(c.t, result, "Send"); !strings.HasSuffix(got, want) {
		c.t.Fatalf("Send gave %s, want %s", got, want)
	}
}

func (c *client) report(m api.Message, want string) {
	c.t.Helper()
	c.outcome(c.sendAsync(c.t.Context(), m), want)
}

// peer is a proxy that a test plays by hand.
type peer struct {
	t       testing.TB
	udp     *net.UDPConn
	tcp     *net.TCPListener
	packets chan packet
	conns   chan net.Conn

	mu   sync.Mutex
	seen map[string]bool
}

type packet struct {
	sipgo.Message // nil if it is not SIP
	raw           string
	from          netip.AddrPort
	reply         func(string)
}

// freePort gives sockets on one port, as a proxy has.
func freePort(host string) (*net.UDPConn, *net.TCPListener) {
	for {
		tcp := must(net.Listen("tcp", net.JoinHostPort(host, "0")))
		if udp, err := net.ListenPacket("udp", tcp.Addr().String()); err == nil {
			return udp.(*net.UDPConn), tcp.(*net.TCPListener)
		}
		tcp.Close()
	}
}

func newPeer(t testing.TB, host string) *peer {
	p := newUDPPeer(t, host)
	go func() {
		for {
			conn, err := p.tcp.Accept()
			if err != nil {
				return
			}
			p.conns <- conn
			go p.read(conn)
		}
	}()
	return p
}

// newUDPPeer holds its TCP port but accepts nothing.
func newUDPPeer(t testing.TB, host string) *peer {
	p := &peer{t: t, packets: make(chan packet, 8192), conns: make(chan net.Conn, 64), seen: map[string]bool{}}
	p.udp, p.tcp = freePort(host)
	t.Cleanup(func() { p.udp.Close(); p.tcp.Close() })
	go func() {
		for buffer := make([]byte, maxDatagram); ; {
			n, from, err := p.udp.ReadFromUDPAddrPort(buffer)
			if err != nil {
				return
			}
			m, _ := sipgo.ParseMessage(buffer[:n])
			p.packets <- packet{m, string(buffer[:n]), from, func(s string) { _, _ = p.udp.WriteToUDPAddrPort([]byte(s), from) }}
		}
	}()
	return p
}

func (p *peer) read(conn net.Conn) {
	defer conn.Close()
	for r := bufio.NewReader(conn); ; {
		_, raw, err := readFrame(newParser(), r)
		if err != nil {
			return
		}
		m, _ := sipgo.ParseMessage(raw)
		p.packets <- packet{m, string(raw), addrPort(conn.RemoteAddr()), func(s string) { _, _ = conn.Write([]byte(s)) }}
	}
}

func (p *peer) address() string { return p.udp.LocalAddr().String() }

func (p *peer) send(c *client, raw string) {
	must(p.udp.WriteToUDPAddrPort([]byte(raw), netip.MustParseAddrPort(c.address())))
}

func (p *peer) dial(c *client) net.Conn {
	conn := must((&net.Dialer{LocalAddr: &net.TCPAddr{IP: p.tcp.Addr().(*net.TCPAddr).IP}}).Dial("tcp", c.address()))
	p.t.Cleanup(func() { conn.Close() })
	return conn
}

// expect takes the next packet that is no retransmitted request, and checks
// that it holds each text.
func (p *peer) expect(texts ...string) packet {
	p.t.Helper()
	got := next(p.t, p.packets, texts[0])
	if _, isRequest := got.Message.(*sipgo.Request); isRequest && p.repeated(got.raw) {
		return p.expect(texts...)
	}
	for _, text := range texts {
		if !strings.Contains(got.raw, text) {
			p.t.Fatalf("no %q in\n%.2000s", text, got.raw)
		}
	}
	return got
}

func (p *peer) repeated(raw string) (seen bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	seen, p.seen[raw] = p.seen[raw], true
	return seen
}

func (p packet) answer(status int, headers ...string) {
	response := sipgo.NewResponseFromRequest(p.Message.(*sipgo.Request), status, "Reason", nil)
	for _, h := range headers {
		name, value, _ := strings.Cut(h, ": ")
		response.AppendHeader(sipgo.NewHeader(name, value))
	}
	p.reply(response.String())
}

// message is a MESSAGE for alice, changed by pairs of old and new text.
func message(id, body string, changes ...string) string {
	return strings.NewReplacer(changes...).Replace("MESSAGE sip:alice@ims.example.org SIP/2.0\r\n"+
		"Via: SIP/2.0/UDP 127.0.0.1:5999;branch=z9hG4bK"+id+";rport\r\n"+
		"From: <sip:mbms@pf.example.org>;tag=1\r\nTo: <sip:alice@ims.example.org>\r\n"+
		"Call-ID: "+id+"\r\nCSeq: 1 MESSAGE\r\nContent-Type: text/plain\r\n"+
		fmt.Sprintf("Content-Length: %d\r\n\r\n", len(body))) + body
}
