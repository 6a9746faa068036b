// Package sip is the daemon's own SIP user agent. It takes and sends MESSAGEs
// through one proxy, and keeps a registration there.
//
// sipgo parses messages and builds responses. Sockets and transactions are kept
// here, because sipgo's own start a goroutine for each message, keep requests
// without limit, and tell nobody when a connection closes.
package sip

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	sipgo "github.com/emiago/sipgo/sip"
	"golang.org/x/time/rate"
)

// Timers of RFC 3261 17.1.2.2.
const (
	t1     = 500 * time.Millisecond
	t2     = 4 * time.Second
	timerF = 64 * t1 // also Timer J
)

var errClosed = errors.New("the user agent is closed")

// Agent is a user agent. Its methods may be called concurrently.
type Agent struct {
	settings
	handlers Handlers
	parser   *sipgo.Parser

	// Set by Start; the sockets are nil with TLS.
	udp  *net.UDPConn
	tcp  *net.TCPListener
	port uint16

	// running ends when Close begins; open ends after the de-registration.
	running, open context.Context
	stop          context.CancelFunc
	shut          context.CancelCauseFunc
	supervisor    sync.WaitGroup
	tasks         sync.WaitGroup

	path    atomic.Pointer[path]         // nil until one has been found
	proxies atomic.Pointer[[]netip.Addr] // what the proxy's name stands for
	doubts  chan struct{}                // the proxy may have forgotten us
	changes chan struct{}                // the network changed while there was no path
	nudging atomic.Bool

	inbox        *inbox
	challenges   challenges
	logLimit     *rate.Limiter
	refusalLimit *rate.Limiter

	mu       sync.Mutex
	pending  map[string]chan *sipgo.Response // by branch
	accepted map[*stream]struct{}
	counters map[string]uint64
}

// New checks the options. It opens no socket.
func New(o Options, h Handlers) (*Agent, error) {
	s, err := o.check()
	if err != nil {
		return nil, fmt.Errorf("SIP: %w", err)
	}
	a := &Agent{
		settings:     s,
		handlers:     h,
		parser:       newParser(),
		doubts:       make(chan struct{}, 1),
		changes:      make(chan struct{}, 1),
		inbox:        newInbox(),
		logLimit:     rate.NewLimiter(rate.Every(10*time.Second), 5),
		refusalLimit: rate.NewLimiter(rate.Every(refusalInterval), doubtBurst),
		pending:      map[string]chan *sipgo.Response{},
		accepted:     map[*stream]struct{}{},
		counters:     map[string]uint64{},
	}
	a.proxies.Store(new([]netip.Addr))
	a.open, a.shut = context.WithCancelCause(context.Background())
	a.running, a.stop = context.WithCancel(a.open)
	return a, nil
}

// Start returns once the agent listens. An address, route or name that does not
// exist yet is no error: State tells of it, and the agent waits for it.
func (a *Agent) Start() error {
	if a.Transport != TLS {
		if err := a.bind(); err != nil {
			return fmt.Errorf("SIP: %w", err)
		}
	}
	if err := a.watchNetwork(); err != nil {
		a.Logger.Warn("SIP will notice a new address only when a request fails", "error", err)
	}
	if a.Register && a.AccessToken != nil && a.Transport != TLS && a.User.Cipher == nil {
		a.Logger.Warn("the access token is sent in clear", "transport", a.Transport)
	}
	s := newSupervisor(a)
	if _, err := netip.ParseAddr(a.proxyHost); err == nil {
		// With no name to look up, we can serve from the first packet. The
		// supervisor meets any error again, and reports it.
		_, _ = s.findPath()
	}
	if a.Transport != TLS {
		a.spawn(a.readDatagrams)
		a.spawn(a.accept)
	}
	a.spawn(a.serve)
	a.supervisor.Go(s.run)
	if a.KeepAlive > 0 {
		a.spawn(a.keepAlive)
	}
	return nil
}

// Close ends the registration, waiting briefly for the answer, then fails the
// requests under way and closes every socket.
func (a *Agent) Close() {
	a.stop()
	a.supervisor.Wait()
	a.mu.Lock()
	a.shut(errClosed)
	a.mu.Unlock()
	a.tasks.Wait()
}

// spawn runs a task that Close waits for, unless it is too late.
func (a *Agent) spawn(task func()) (started bool) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.open.Err() != nil {
		return false
	}
	a.tasks.Go(task)
	return true
}

// closeAtEnd has Close close a socket.
func (a *Agent) closeAtEnd(socket interface{ Close() error }) {
	a.tasks.Add(1)
	context.AfterFunc(a.open, func() {
		defer a.tasks.Done()
		socket.Close()
	})
}

// Port gives the port that a started agent listens on; 0 with TLS.
func (a *Agent) Port() uint16 { return a.port }

// Nudge sends one small packet to the proxy, to bring the radio out of idle: a
// datagram of CRLF CRLF, or one CRLF on the connection, which unlike a ping
// draws no answer (RFC 3261 7.5). If that is closed, the packet is the SYN of
// a new one. Nudge does not block.
func (a *Agent) Nudge() {
	p := a.path.Load()
	if p == nil || a.nudging.Swap(true) {
		return
	}
	a.spawn(func() {
		defer a.nudging.Store(false)
		var err error
		if a.Transport == UDP {
			_, err = a.udp.WriteToUDPAddrPort([]byte(crlf+crlf), p.proxy)
		} else if s := a.connect(p).established(); s != nil {
			err = s.write([]byte(crlf))
		}
		if err == nil {
			a.count(nudges)
		}
	})
}

func (a *Agent) keepAlive() {
	for sleep(a.running, a.KeepAlive) {
		a.Nudge()
	}
}

// sleep reports whether d passed before ctx ended.
func sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-ctx.Done():
		return false
	}
}

func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
