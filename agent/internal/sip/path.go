package sip

import (
	"context"
	"crypto/tls"
	"fmt"
	"net"
	"net/netip"
	"strings"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"mbmsd/agent/api"
)

const (
	dialTimeout = 5 * time.Second
	// unacknowledgedLimit ends a connection whose peer vanished without a word.
	unacknowledgedLimit = 10 * time.Second
	// tcpRetry is how long large requests go by UDP after TCP has failed.
	tcpRetry = 5 * time.Minute
)

// path is one pairing of our address with one of the proxy's. When it ends, so
// do its connection and its requests.
type path struct {
	local, proxy netip.AddrPort
	ctx          context.Context
	end          context.CancelCauseFunc

	mu         sync.Mutex
	dial       *dial // the latest
	noTCPUntil time.Time
	routes     []string
}

// bound gives a context that also ends with the path.
func (p *path) bound(parent context.Context) (context.Context, func()) {
	ctx, cancel := context.WithCancelCause(parent)
	if p.ctx.Err() != nil {
		cancel(context.Cause(p.ctx))
	}
	stop := context.AfterFunc(p.ctx, func() { cancel(context.Cause(p.ctx)) })
	return ctx, func() { stop(); cancel(nil) }
}

// routeHeaders gives the preloaded route (RFC 3608 6.1).
func (p *path) routeHeaders() []api.Header {
	p.mu.Lock()
	defer p.mu.Unlock()
	if len(p.routes) == 0 {
		return nil
	}
	return []api.Header{{Name: "Route", Value: strings.Join(p.routes, ",")}}
}

func (p *path) setRoutes(routes []string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.routes = routes
}

func (p *path) avoidTCP() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.noTCPUntil = time.Now().Add(tcpRetry)
}

// dial is an attempt to connect to the proxy.
type dial struct {
	started time.Time
	done    chan struct{} // closed once stream or err is set
	stream  *stream
	err     error
}

func (d *dial) finished() bool {
	select {
	case <-d.done:
		return true
	default:
		return false
	}
}

// established gives the connection if it is open now.
func (d *dial) established() *stream {
	if d.finished() && d.err == nil && d.stream.ctx.Err() == nil {
		return d.stream
	}
	return nil
}

func (d *dial) wait(ctx context.Context) (*stream, error) {
	select {
	case <-d.done:
		return d.stream, d.err
	case <-ctx.Done():
		return nil, context.Cause(ctx)
	}
}

// connect gives the dial that is under way or has succeeded, or starts one.
func (a *Agent) connect(p *path) *dial {
	p.mu.Lock()
	defer p.mu.Unlock()
	if d := p.dial; d != nil && (!d.finished() || d.established() != nil) {
		return d
	}
	d := &dial{started: time.Now(), done: make(chan struct{})}
	if p.dial = d; !a.spawn(func() { a.runDial(p, d) }) {
		d.err = errClosed
		close(d.done)
	}
	return d
}

func (a *Agent) runDial(p *path, d *dial) {
	conn, err := a.dialProxy(p)
	if err != nil {
		p.avoidTCP()
		d.err = err
		close(d.done)
		return
	}
	d.stream = newStream(p.ctx, conn)
	close(d.done)
	a.readStream(d.stream)
	if a.Transport != UDP && p.ctx.Err() == nil {
		signal(a.doubts)
	}
}

func (a *Agent) dialProxy(p *path) (net.Conn, error) {
	dialer := &net.Dialer{
		Timeout:   dialTimeout,
		LocalAddr: net.TCPAddrFromAddrPort(netip.AddrPortFrom(p.local.Addr(), 0)),
		KeepAlive: -1, // Probes would wake the radio.
		Control:   setOption(unix.IPPROTO_TCP, unix.TCP_USER_TIMEOUT, int(unacknowledgedLimit.Milliseconds())),
	}
	if a.Transport != TLS {
		return dialer.DialContext(p.ctx, "tcp", p.proxy.String())
	}
	config, err := a.tlsConfig()
	if err != nil {
		return nil, err
	}
	conn, err := (&tls.Dialer{NetDialer: dialer, Config: config}).DialContext(p.ctx, "tcp", p.proxy.String())
	if err != nil {
		return nil, fmt.Errorf("TLS to %v: %w", p.proxy, err)
	}
	return conn, nil
}

// tryTCP gives a connection for a large request (RFC 3261 18.1.1), or nil if
// the request is to go by UDP after all. A slow dial goes on, for the next one.
func (a *Agent) tryTCP(ctx context.Context, p *path, patience time.Duration) (s *stream) {
	p.mu.Lock()
	avoid := time.Now().Before(p.noTCPUntil)
	p.mu.Unlock()
	if !avoid {
		d := a.connect(p)
		ctx, cancel := context.WithDeadline(ctx, d.started.Add(patience))
		defer cancel()
		_, _ = d.wait(ctx) // Any failure means UDP.
		s = d.established()
	}
	if s == nil {
		a.count(udpFallbacks)
	}
	return s
}

func (a *Agent) streamTransport() Transport {
	if a.Transport == TLS {
		return TLS
	}
	return TCP
}

// contactAddress is where the proxy reaches us. With TLS nothing listens, so it
// is our end of the connection.
func (a *Agent) contactAddress(p *path, s *stream) netip.AddrPort {
	if a.Transport == TLS {
		return s.flow().local
	}
	return p.local
}

// transportParameter is what a SIP URI needs to name our transport.
func (a *Agent) transportParameter() string {
	if a.Transport == UDP {
		return ""
	}
	return ";transport=" + string(a.Transport)
}

// openPath puts a new path in the place of the old.
func (a *Agent) openPath(source netip.Addr, proxy netip.AddrPort) *path {
	p := &path{local: netip.AddrPortFrom(source, a.port), proxy: proxy}
	p.ctx, p.end = context.WithCancelCause(a.open)
	if old := a.path.Swap(p); old != nil {
		old.end(errMoved)
	}
	a.checkPath() // A notice may have come while the old one was still in place.
	return p
}
