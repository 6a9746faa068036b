package sip

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"sync"
	"sync/atomic"
	"time"

	sipgo "github.com/emiago/sipgo/sip"

	"mbmsd/agent/internal/envelope"
)

const writeTimeout = 2 * time.Second

// stream is a TCP or TLS connection.
type stream struct {
	conn      net.Conn
	ctx       context.Context // ends when the connection does
	close     context.CancelCauseFunc
	writing   sync.Mutex
	lastHeard atomic.Pointer[time.Time]
}

func newStream(parent context.Context, conn net.Conn) *stream {
	s := &stream{conn: conn}
	s.ctx, s.close = context.WithCancelCause(parent)
	s.lastHeard.Store(new(time.Now()))
	context.AfterFunc(s.ctx, func() { conn.Close() })
	return s
}

func (s *stream) flow() flow {
	return flow{local: addrPort(s.conn.LocalAddr()), remote: addrPort(s.conn.RemoteAddr()), stream: s}
}

// write gives up the connection if it fails, since half a message may have gone.
func (s *stream) write(raw []byte) error {
	s.writing.Lock()
	defer s.writing.Unlock()
	err := s.conn.SetWriteDeadline(time.Now().Add(writeTimeout))
	if err == nil {
		_, err = s.conn.Write(raw)
	}
	if err != nil {
		s.close(err)
	}
	return err
}

// readStream serves a connection until it ends.
func (a *Agent) readStream(s *stream) {
	r := bufio.NewReader(s.conn)
	var err error
	for err == nil {
		if err = s.awaitMessage(r); err == nil {
			err = a.receiveFrame(s, r)
		}
	}
	s.close(fmt.Errorf("connection with %v ended: %w", s.conn.RemoteAddr(), err))
}

// awaitMessage skips line ends and answers pings (RFC 5626 4.4.1). A connection
// may idle for ever, but a message once begun must arrive in time.
func (s *stream) awaitMessage(r *bufio.Reader) error {
	for err := s.conn.SetReadDeadline(time.Time{}); err == nil; {
		if _, err = r.Peek(1); err != nil {
			return err
		}
		s.lastHeard.Store(new(time.Now()))
		switch next, _ := r.Peek(min(r.Buffered(), 2*len(crlf))); {
		case string(next) == crlf+crlf:
			_, _ = r.Discard(len(next))
			err = s.write([]byte(crlf))
		case next[0] == '\r' || next[0] == '\n':
			_, _ = r.Discard(1)
		default:
			return s.conn.SetReadDeadline(time.Now().Add(timerF))
		}
	}
	return net.ErrClosed
}

// receiveFrame returns an error once the next message can no longer be found.
func (a *Agent) receiveFrame(s *stream, r *bufio.Reader) error {
	f := s.flow()
	m, raw, err := readFrame(a.parser, r)
	if len(raw) == 0 {
		return err
	}
	a.trace(false, f, raw)
	if _, isRequest := m.(*sipgo.Request); isRequest && err == nil && !a.inbox.rate.Allow() {
		a.receive(f, m, len(raw), errRate)
		return nil
	}
	a.receive(f, m, len(raw), err)
	if errors.Is(err, errBodyTooLarge) {
		_, err = io.CopyN(io.Discard, r, contentLength(m))
	}
	return err
}

// readFrame is parseHead with the body, from a stream. Memory grows with what
// has arrived, not with what the sender announces.
func readFrame(parser *sipgo.Parser, r *bufio.Reader) (m sipgo.Message, raw []byte, err error) {
	for !bytes.HasSuffix(raw, []byte("\n\r\n")) && !bytes.HasSuffix(raw, []byte("\n\n")) && len(raw) <= maxHead {
		line, err := r.ReadSlice('\n')
		if raw = append(raw, line...); err != nil && !errors.Is(err, bufio.ErrBufferFull) {
			return nil, raw, err
		}
	}
	if m, err = parseHead(parser, raw); err != nil {
		return m, raw, err
	}
	length := contentLength(m)
	if length < 0 {
		return m, raw, errNoLength
	}
	if length > envelope.MaxBody {
		return m, raw, errBodyTooLarge
	}
	whole := bytes.NewBuffer(raw)
	if _, err := io.CopyN(whole, r, length); err != nil {
		return m, whole.Bytes(), errShortBody
	}
	m.SetBody(whole.Bytes()[len(raw):])
	return m, whole.Bytes(), nil
}
