// Package transport carries QMI frames to a modem: over its character device,
// through qmi-proxy, or over QRTR.
package transport

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"

	"mbmsd/hal/serial"
	"mbmsd/modem"
	"mbmsd/modem/qmi/internal/message"
	"mbmsd/modem/qmi/internal/qmux"
)

// Transport is a path to a modem. One goroutine receives; any may send or close.
type Transport interface {
	Send(qmux.Frame) error
	// Receive gives the next frame. It may be called again after an error that
	// wraps qmux.ErrMalformed; any other is final and wraps one of package modem.
	Receive() (qmux.Frame, error)
	Kind() Kind
	Close() error
}

// Kind names a way to reach a modem.
type Kind string

// The values of Kind.
const (
	Direct Kind = "direct"
	Proxy  Kind = "proxy"
	QRTR   Kind = "qrtr"
)

// timeout bounds a write, and qmi-proxy's opening of the port.
const timeout = 3 * time.Second

type connection interface {
	io.ReadWriteCloser
	SetWriteDeadline(time.Time) error
}

// stream carries whole QMUX frames on a byte stream.
type stream struct {
	connection
	kind    Kind
	scanner *qmux.Scanner
}

func newStream(c connection, kind Kind) *stream { return &stream{c, kind, qmux.NewScanner(c)} }

func (s *stream) Kind() Kind { return s.kind }

// Send uses one write for the frame: on cdc-wdm that is one USB transfer.
func (s *stream) Send(f qmux.Frame) error {
	err := s.SetWriteDeadline(time.Now().Add(timeout))
	if err == nil {
		_, err = s.Write(f.Bytes())
	}
	return classify(err)
}

func (s *stream) Receive() (qmux.Frame, error) {
	f, err := s.scanner.Next()
	return f, classify(err)
}

// classify says what a failure of the path means for the conversation.
func classify(err error) error {
	switch {
	case err == nil, errors.Is(err, qmux.ErrMalformed):
		return err
	case errors.Is(err, os.ErrDeadlineExceeded):
		return fmt.Errorf("%w: %w", modem.ErrSilent, err)
	case errors.Is(err, syscall.ENETRESET), errors.Is(err, syscall.ENOBUFS): // frames were lost
		return fmt.Errorf("%w: %w", modem.ErrRestarted, err)
	}
	return fmt.Errorf("%w: %w", modem.ErrUnplugged, err)
}

// OpenAuto goes through qmi-proxy if that has the device open, and otherwise directly.
func OpenAuto(ctx context.Context, device, socket string) (Transport, error) {
	holders := serial.Holders(device)
	if slices.ContainsFunc(holders, func(h serial.Holder) bool { return h.Name == "qmi-proxy" }) {
		return OpenProxy(ctx, device, socket)
	}
	return openDirect(device, holders)
}

// OpenDirect opens the character device, unless another program has.
func OpenDirect(device string) (Transport, error) { return openDirect(device, serial.Holders(device)) }

func openDirect(device string, holders []serial.Holder) (Transport, error) {
	// cdc-wdm lets anyone open it, and its readers then take each other's
	// replies. A pseudo-terminal is often held only to keep it alive.
	if path, _ := filepath.EvalSymlinks(device); len(holders) > 0 && !strings.HasPrefix(path, "/dev/pts/") {
		return nil, &serial.BusyError{Path: device, Holders: holders}
	}
	port, err := serial.OpenDevice(device)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, classify(err)
	} else if err != nil {
		return nil, err
	}
	return newStream(port, Direct), nil
}

// OpenProxy asks the qmi-proxy that listens on socket for the device.
func OpenProxy(ctx context.Context, device, socket string) (Transport, error) {
	path, err := filepath.Abs(device)
	if err == nil {
		path, err = filepath.EvalSymlinks(path) // the proxy must see that this is the port it has open
	}
	if err != nil {
		return nil, classify(err)
	}
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	conn, err := new(net.Dialer).DialContext(ctx, "unix", socket)
	if err != nil {
		return nil, fmt.Errorf("reach qmi-proxy (start it with --no-exit): %w", err)
	}
	s := newStream(conn, Proxy)
	stop := context.AfterFunc(ctx, func() { _ = conn.Close() })
	if err := s.greetProxy(path); !stop() {
		return nil, fmt.Errorf("wait for qmi-proxy to open %s: %w", path, ctx.Err())
	} else if err != nil {
		_ = conn.Close()
		return nil, fmt.Errorf("qmi-proxy cannot open %s, or serves only root: %w", path, err)
	}
	return s, nil
}

func (s *stream) greetProxy(path string) error {
	err := s.Send(qmux.Frame{ID: message.ProxyOpen, Transaction: 1, TLVs: qmux.TLVs{qmux.New(0x01).Bytes([]byte(path))}})
	for err == nil {
		var f qmux.Frame
		if f, err = s.Receive(); err == nil && f.ID == message.ProxyOpen {
			return f.Result()
		}
	}
	return err
}
