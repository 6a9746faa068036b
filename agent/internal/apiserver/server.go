package apiserver

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"net"
	"slices"
	"sync"
	"time"

	"github.com/varlink/go/varlink"
	"golang.org/x/time/rate"

	"mbmsd/agent/api"
)

// Server serves the interface until Close.
type Server struct {
	backend      Backend
	attachedMode bool
	group        string // for messages
	trusts       func(peer) bool
	log          *slog.Logger
	logRate      rate.Sometimes
	listener     *net.UnixListener
	service      *varlink.Service
	ctx          context.Context // ends at Close
	cancel       context.CancelFunc
	running      sync.WaitGroup
	readerRate   *rate.Limiter
	statusRate   *rate.Limiter

	mu          sync.Mutex // guards the rest, and is never held across I/O or a Backend call
	conns       map[Client]*conn
	lastClient  Client
	subscribers map[*feed]struct{}
	attached    *attachment
	lastReport  uint64
	counters    map[string]uint64
}

// The names in Counters.
const (
	connectionsRefused = "api_connections_refused"
	requestsMalformed  = "api_requests_malformed"
	requestsTooLarge   = "api_requests_too_large"
	requestsDenied     = "api_requests_denied"
	requestsDelayed    = "api_requests_delayed"
	clientsDropped     = "api_slow_clients_dropped"
)

// Listen makes the socket and starts serving. The Backend may be called before it returns.
func Listen(o Options, backend Backend) (*Server, error) {
	policy, err := newPolicy(o.Group)
	if err != nil {
		return nil, err
	}
	o.Group = policy.groupName
	return serve(o, backend, policy.trusts)
}

func serve(o Options, backend Backend, trusts func(peer) bool) (*Server, error) {
	service, err := varlink.NewService("mbmsd", "mbmsd", o.Version, "")
	if err == nil {
		err = service.RegisterInterface(dispatcher{})
	}
	if err != nil {
		return nil, fmt.Errorf("set up varlink: %w", err)
	}
	listener, err := listen(o.Socket)
	if err != nil {
		return nil, fmt.Errorf("listen on %s: %w", o.Socket, err)
	}
	s := &Server{
		backend:      backend,
		attachedMode: o.AttachedMode,
		group:        o.Group,
		trusts:       trusts,
		log:          cmp.Or(o.Logger, slog.New(slog.DiscardHandler)),
		logRate:      rate.Sometimes{Interval: logInterval},
		listener:     listener,
		service:      service,
		readerRate:   rate.NewLimiter(readerCallsPerSec, readerCallsPerSec),
		statusRate:   rate.NewLimiter(statusCallsPerSec, statusCallsPerSec),
		conns:        map[Client]*conn{},
		subscribers:  map[*feed]struct{}{},
		counters: map[string]uint64{connectionsRefused: 0, requestsMalformed: 0, requestsTooLarge: 0,
			requestsDenied: 0, requestsDelayed: 0, clientsDropped: 0},
	}
	s.ctx, s.cancel = context.WithCancel(context.Background())
	s.running.Go(s.accept)
	return s, nil
}

// Close removes the socket and ends every connection, after a moment's grace
// for events already published. The Backend is not told of those ends.
func (s *Server) Close() error {
	s.cancel()
	err := s.listener.Close()
	for _, c := range s.connections() {
		_ = c.socket.CloseRead() // it may have closed by itself
	}
	impatience := time.AfterFunc(closeGrace, func() {
		for _, c := range s.connections() {
			c.socket.Close()
		}
	})
	defer impatience.Stop()
	s.running.Wait()
	if errors.Is(err, net.ErrClosed) {
		return nil
	}
	return err
}

// Counters counts refusals and drops since the start. The map is the caller's.
func (s *Server) Counters() map[string]uint64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	return maps.Clone(s.counters)
}

func (s *Server) count(name string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.counters[name]++
}

// complain counts a client's fault and now and then logs one. It is never given
// the request, which may hold a key.
func (s *Server) complain(counter string, who peer) {
	s.count(counter)
	s.logRate.Do(func() { s.log.Warn("API client turned away", "counter", counter, "pid", who.pid, "uid", who.uid) })
}

func (s *Server) accept() {
	for {
		socket, err := s.listener.AcceptUnix()
		if err == nil {
			err = s.admit(socket)
		}
		if s.ctx.Err() != nil {
			return
		}
		if err != nil {
			s.logRate.Do(func() { s.log.Warn("cannot accept an API client", "error", err) })
			time.Sleep(acceptPause)
		}
	}
}

func (s *Server) admit(socket *net.UnixConn) error {
	c, err := newConn(s, socket)
	if err != nil {
		socket.Close()
		return err
	}
	if err := s.register(c); err != nil {
		s.complain(connectionsRefused, c.peer)
		c.refuse(err) // cannot block: nothing was written before
		socket.Close()
		return nil
	}
	s.running.Go(func() {
		c.serve()
		s.release(c)
	})
	return nil
}

func (s *Server) register(c *conn) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	limit, kind := maxReaders, "unprivileged"
	if c.privileged {
		limit, kind = maxPrivileged, "privileged"
	}
	alike := 0
	for _, other := range s.conns {
		if other.privileged == c.privileged {
			alike++
		}
	}
	if alike >= limit {
		return fmt.Errorf("%w: mbmsd already has %d %s connections", api.ErrLimit, limit, kind)
	}
	s.lastClient++
	c.id = s.lastClient
	s.conns[c.id] = c
	return nil
}

func (s *Server) release(c *conn) {
	c.socket.Close()
	if c.changed && s.ctx.Err() == nil {
		s.backend.Gone(c.id)
	}
	s.mu.Lock()
	delete(s.conns, c.id)
	s.mu.Unlock()
	close(c.released)
}

func (s *Server) connections() []*conn {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Collect(maps.Values(s.conns))
}

// outwait waits until the Backend knows of every older privileged connection
// that has closed, so that a call client which restarts never finds its former
// self in the way. Waiting only for older ones rules out a cycle.
func (s *Server) outwait(c *conn) {
	for _, other := range s.connections() {
		if other.id < c.id && other.privileged && other.closed() {
			<-other.released
		}
	}
}
