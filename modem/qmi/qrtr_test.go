package qmi_test

import (
	"errors"
	"net"
	"testing"

	"mbmsd/hal/qrtr"
	"mbmsd/modem"
	"mbmsd/modem/qmi"
	"mbmsd/modem/qmi/internal/qmux"
	"mbmsd/modem/qmi/qmiemu"
)

const hostNode, modemNode, otherNode = 1, 3, 7

type datagram struct {
	from qrtr.Addr
	data []byte
}

// standIn is a QRTR socket with a name service, and the emulator behind it.
type standIn struct {
	firmware net.Conn
	inbox    chan datagram
	closed   chan struct{}
	services []qmux.Service
}

func serverOf(s qmux.Service) qrtr.Addr { return qrtr.Addr{Node: modemNode, Port: 100 + uint32(s)} }

func newQRTRRig(t *testing.T, services ...qmux.Service) (*rig, *standIn) {
	r := newRig(t, qmiemu.Options{})
	r.modem = qmiemu.New(r.radio, qmiemu.Options{})
	near, far := net.Pipe()
	s := &standIn{firmware: near, inbox: make(chan datagram, 1024), closed: make(chan struct{}), services: services}
	for _, service := range services {
		r.modem.Allocate(uint8(service))
	}
	go r.modem.Serve(far)
	go func() {
		scanner := qmux.NewScanner(near)
		for f, err := scanner.Next(); err == nil; f, err = scanner.Next() {
			s.inbox <- datagram{serverOf(f.ID.Service()), f.Body()}
		}
	}()
	r.config.Device, r.config.Transport = "qrtr://3", qmi.Auto
	r.config.UseQRTR(s)
	return r, s
}

func (s *standIn) NameService() qrtr.Addr { return qrtr.Addr{Node: hostNode, Port: qrtr.ControlPort} }

func (s *standIn) tell(c qrtr.Control) { s.inbox <- datagram{s.NameService(), c.Bytes()} }

func (s *standIn) Close() error {
	close(s.closed)
	return s.firmware.Close()
}

func (s *standIn) ReadFrom(p []byte) (int, qrtr.Addr, error) {
	select {
	case d := <-s.inbox:
		return copy(p, d.data), d.from, nil
	case <-s.closed:
		return 0, qrtr.Addr{}, net.ErrClosed
	}
}

func (s *standIn) WriteTo(p []byte, to qrtr.Addr) error {
	lookup, _ := qrtr.ParseControl(p)
	for _, service := range s.services {
		if to == serverOf(service) {
			f, err := qmux.ParseBody(service, 1, p)
			if err == nil {
				_, err = s.firmware.Write(f.Bytes())
			}
			return err
		}
		if lookup.Command == qrtr.Lookup && lookup.Service == uint32(service) {
			s.tell(qrtr.Control{Command: qrtr.NewServer, Service: lookup.Service, Server: qrtr.Addr{Node: otherNode, Port: 5}})
			s.tell(qrtr.Control{Command: qrtr.NewServer, Service: lookup.Service, Server: serverOf(service)})
		}
	}
	if to != s.NameService() {
		return errors.New("no such port")
	}
	s.tell(qrtr.Control{Command: qrtr.NewServer})
	return nil
}

func TestOverQRTR(t *testing.T) {
	t.Parallel()
	r, socket := newQRTRRig(t, qmux.WDS, qmux.NAS) // DMS is optional
	r.open()
	socket.inbox <- datagram{qrtr.Addr{Node: otherNode, Port: 5}, []byte("not for us")}
	socket.tell(qrtr.Control{Command: qrtr.ServerGone, Service: uint32(qmux.WDS), Server: qrtr.Addr{Node: otherNode, Port: 5}})
	r.receiveThenLose()
	socket.tell(qrtr.Control{Command: qrtr.ServerGone, Service: uint32(qmux.WDS), Server: serverOf(qmux.WDS)})
	r.expectEnd(modem.ErrRestarted)
	r.must(r.driver.Close())
}

func TestSilenceOverQRTR(t *testing.T) {
	t.Parallel()
	r, _ := newQRTRRig(t, qmux.WDS, qmux.NAS, qmux.DMS)
	r.config.CommandTimeout = short
	r.open().watch(fire)
	r.modem.SetSilent(true)
	r.expectEnd(modem.ErrSilent)
}

func TestQRTRNodeStillBooting(t *testing.T) {
	t.Parallel()
	r, _ := newQRTRRig(t, qmux.NAS)
	if _, err := qmi.Open(t.Context(), r.config, r.emit); !errors.Is(err, modem.ErrNotReady) {
		t.Errorf("got %v", err)
	}
}
