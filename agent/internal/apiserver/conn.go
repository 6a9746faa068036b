package apiserver

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"os"
	"syscall"
	"time"

	"github.com/varlink/go/varlink"
	"golang.org/x/time/rate"

	"mbmsd/agent/api"
)

// conn is one client's connection, served by one goroutine. It does the framing
// itself, because varlink.Service bounds neither a request nor a write.
type conn struct {
	varlink.ReadWriterContext // nil but for Write: the rest serves upgraded connections

	server     *Server
	socket     *net.UnixConn
	raw        syscall.RawConn
	id         Client
	peer       peer
	privileged bool
	changed    bool          // the Backend is owed a call of Gone
	finished   bool          // a write failed or a stream ended
	released   chan struct{} // closed once the Backend knows that it has gone
}

func newConn(s *Server, socket *net.UnixConn) (*conn, error) {
	raw, err := socket.SyscallConn()
	if err != nil {
		return nil, err
	}
	who, err := peerOf(raw)
	if err != nil {
		return nil, fmt.Errorf("read peer credentials: %w", err)
	}
	return &conn{server: s, socket: socket, raw: raw, peer: who, privileged: s.trusts(who), released: make(chan struct{})}, nil
}

func (c *conn) serve() {
	s, limit := c.server, maxReaderRequest
	if c.privileged {
		limit = maxPrivilegedRequest
	}
	requests := bufio.NewScanner(c.socket)
	requests.Buffer(nil, limit+1)
	requests.Split(splitMessages)
	for !c.finished && s.ctx.Err() == nil && requests.Scan() {
		if !c.privileged && c.pace(s.readerRate) != nil {
			return
		}
		if err := s.service.HandleMessage(s.ctx, c, requests.Bytes()); err != nil && !c.finished {
			s.complain(requestsMalformed, c.peer)
			c.refuse(fmt.Errorf("%w: the request is not a varlink call", api.ErrInvalid))
			return
		}
		clear(requests.Bytes()) // it may have held a key
	}
	if errors.Is(requests.Err(), bufio.ErrTooLong) {
		s.complain(requestsTooLarge, c.peer)
		c.refuse(fmt.Errorf("%w: the request is over %d octets", api.ErrLimit, limit))
	}
}

// splitMessages cuts at each zero octet. An unfinished message is never run.
func splitMessages(data []byte, _ bool) (advance int, message []byte, err error) {
	if end := bytes.IndexByte(data, 0); end >= 0 {
		return end + 1, data[:end], nil
	}
	return 0, nil, nil
}

// pace holds back a call that is over the rate.
func (c *conn) pace(limiter *rate.Limiter) error {
	if limiter.Allow() {
		return nil
	}
	c.server.count(requestsDelayed)
	return limiter.Wait(c.server.ctx)
}

// Write sends one reply, and gives up on a client that does not take it.
func (c *conn) Write(_ context.Context, message []byte) (n int, err error) {
	if err = c.socket.SetWriteDeadline(time.Now().Add(writeTimeout)); err == nil {
		n, err = c.socket.Write(message)
		_ = c.socket.SetWriteDeadline(time.Time{}) // or its timer would wake an idle daemon
	}
	if errors.Is(err, os.ErrDeadlineExceeded) {
		c.server.complain(clientsDropped, c.peer)
	}
	c.finished = c.finished || err != nil
	return n, err
}

// refuse tells a client why its connection is about to close, outside any call.
func (c *conn) refuse(cause error) {
	refusal := asRefusal(cause)
	if message, err := json.Marshal(map[string]any{"error": refusal.Kind, "parameters": refusal}); err == nil {
		_, _ = c.Write(c.server.ctx, append(message, 0)) // a courtesy
	}
}

// closed reports whether either side has closed the connection.
func (c *conn) closed() bool {
	var gone bool
	err := c.raw.Control(func(fd uintptr) { gone = hungUp(fd) })
	return gone || err != nil
}

// hangUp gives a channel that is closed as soon as the connection is. Nothing
// may read from the connection afterwards.
func (c *conn) hangUp() <-chan struct{} {
	gone := make(chan struct{})
	c.server.running.Go(func() {
		defer close(gone)
		_ = c.raw.Read(hungUp) // an error means that we closed it
	})
	return gone
}
