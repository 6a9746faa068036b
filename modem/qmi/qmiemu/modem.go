// Package qmiemu is an emulated QMI modem with eMBMS, for tests and the lab. It
// follows our reading of the interface, so it proves nothing about a real one.
package qmiemu

import (
	"cmp"
	"errors"
	"io"
	"maps"
	"slices"
	"sync"

	"mbmsd/modem"
	"mbmsd/modem/emu"
	"mbmsd/modem/qmi/internal/message"
	"mbmsd/modem/qmi/internal/qmux"
)

// maxBacklog is how many writes wait for a host that does not read. More are
// dropped, as a real port would drop them.
const maxBacklog = 1024

// Options describes the firmware.
type Options struct {
	// ClientIDs is the size of the pool that all services share; 10 by default.
	ClientIDs uint8
	// Suspension passes the radio's notices on as SuspensionIndication declares.
	Suspension bool
	// NoEMBMS makes it a firmware built without eMBMS.
	NoEMBMS bool
}

// Message names a request by service and number.
type Message struct {
	Service uint8
	Number  uint16
}

// Faults are ways to misbehave. The zero value has none.
type Faults struct {
	Refuse map[Message]uint16 // answered with this QMI error; with 0, answered empty
	Ignore []Message          // neither carried out nor answered
	// Overtake sends the indications that a request causes before its response.
	Overtake bool
	// NoOutcomes and NoLists hold back activation and TMGI list indications.
	NoOutcomes, NoLists bool
	// Dribble writes each frame a byte at a time.
	Dribble bool
}

// Client is an allocated client id.
type Client struct{ Service, ID uint8 }

// client is the state behind a client id.
type client struct {
	registered map[uint8]bool // by the TLV that turns an indication on
	muxID      uint8
	inCall     bool
}

// Modem is the emulated firmware. It is safe for concurrent use.
type Modem struct {
	radio   *emu.Radio
	options Options

	mu     sync.Mutex
	output chan []byte // nil while no port is served
	silent bool
	faults Faults
	caused []qmux.Frame // indications that wait for flush
	firmware
}

// firmware is what a restart forgets.
type firmware struct {
	clients map[message.Handle]*client
	owners  map[modem.TMGI]message.Handle
	embms   message.Switch
	format  message.Format
	mode    uint8
}

var _ emu.Modem = (*Modem)(nil)

// New puts a modem in a radio for good.
func New(radio *emu.Radio, options Options) *Modem {
	options.ClientIDs = min(cmp.Or(options.ClientIDs, 10), uint8(qmux.Broadcast)-1)
	m := &Modem{radio: radio, options: options}
	m.boot()
	radio.Watch(func(c emu.Change) { m.do(func() { m.follow(c) }) })
	return m
}

func (m *Modem) boot() {
	m.radio.Deactivate(slices.Collect(maps.Keys(m.owners))...)
	m.firmware = firmware{
		clients: map[message.Handle]*client{}, owners: map[modem.TMGI]message.Handle{},
		embms: message.Switch{Trace: message.NoTag},
	}
}

// do changes the modem and sends the indications that this causes.
func (m *Modem) do(change func()) {
	m.mu.Lock()
	defer m.mu.Unlock()
	change()
	m.flush()
}

func (m *Modem) flush() {
	for _, f := range m.caused {
		m.write(f.Bytes())
	}
	m.caused = nil
}

func (m *Modem) write(b []byte) {
	if !m.silent {
		select {
		case m.output <- b:
		default:
		}
	}
}

// Serve implements emu.Modem.
func (m *Modem) Serve(port io.ReadWriter) {
	output := make(chan []byte, maxBacklog)
	m.do(func() { m.output = output })
	go m.drain(output, port)
	defer m.do(func() {
		if close(output); m.output == output {
			m.output = nil
		}
	})
	for scanner := qmux.NewScanner(port); ; {
		f, err := scanner.Next()
		if err == nil && f.Kind == qmux.Request {
			m.do(func() { m.answer(f) })
		} else if err != nil && !errors.Is(err, qmux.ErrMalformed) {
			return
		}
	}
}

func (m *Modem) drain(output <-chan []byte, port io.Writer) {
	for b := range output {
		size := len(b)
		m.do(func() {
			if m.faults.Dribble {
				size = 1
			}
		})
		for part := range slices.Chunk(b, max(size, 1)) {
			_, _ = port.Write(part) // Serve sees the port fail
		}
	}
}

func (m *Modem) answer(request qmux.Frame) {
	name := Message{uint8(request.ID.Service()), request.ID.Number()}
	if m.silent || slices.Contains(m.faults.Ignore, name) {
		return
	}
	var reply qmux.Frame
	code, refused := m.faults.Refuse[name]
	switch {
	case request.ID.Service() != qmux.CTL && m.clients[sender(request)] == nil:
		reply = request.Reply(qmux.BadClientID)
	case refused:
		reply = request.Reply(qmux.Code(code))
	default:
		reply = m.carryOut(request)
	}
	if m.faults.Overtake {
		m.flush()
	}
	m.write(reply.Bytes())
}

func sender(f qmux.Frame) message.Handle {
	return message.Handle{Service: f.ID.Service(), Client: f.Client}
}

func (m *Modem) carryOut(request qmux.Frame) qmux.Frame {
	switch request.ID.Service() {
	case qmux.NAS:
		return m.nas(request)
	case qmux.WDS:
		return m.wds(request)
	}
	return m.device(request)
}

func (m *Modem) indicate(to qmux.ClientID, id qmux.ID, tlvs ...qmux.TLV) {
	m.caused = append(m.caused, qmux.Frame{ID: id, Client: to, Kind: qmux.Indication, TLVs: tlvs})
}

// announce sends an indication to the clients that registered for it. Those of
// WDS must be on the call's data port.
func (m *Modem) announce(registration uint8, id qmux.ID, tlvs ...qmux.TLV) {
	for h, c := range m.clients {
		if h.Service == id.Service() && c.registered[registration] && (h.Service != qmux.WDS || m.callOn(c.muxID)) {
			m.indicate(h.Client, id, tlvs...)
		}
	}
}

func (m *Modem) register(request qmux.Frame) qmux.Frame {
	for _, t := range request.TLVs {
		m.clients[sender(request)].registered[t.Type] = request.TLVs.Read(t.Type).Bool()
	}
	return request.Reply(qmux.Success)
}

// Restart implements emu.Modem.
func (m *Modem) Restart() { m.do(m.restart) }

func (m *Modem) restart() {
	m.boot()
	m.indicate(0, message.Sync)
}

// SetSilent implements emu.Modem.
func (m *Modem) SetSilent(silent bool) { m.do(func() { m.silent = silent }) }

// SetFaults replaces the faults. They outlast a restart.
func (m *Modem) SetFaults(f Faults) { m.do(func() { m.faults = f }) }

// Inject writes bytes to the host as they are, between two frames.
func (m *Modem) Inject(raw []byte) { m.do(func() { m.write(slices.Clone(raw)) }) }

// SwitchOff turns eMBMS off, as another program might.
func (m *Modem) SwitchOff() { m.do(func() { m.setSwitch(message.Switch{Trace: message.NoTag}) }) }

// EndCall ends the eMBMS call and leaves eMBMS on.
func (m *Modem) EndCall() { m.do(func() { m.endCalls(0) }) }

// Clients lists the allocated client ids in order.
func (m *Modem) Clients() (clients []Client) {
	m.do(func() {
		for h := range m.clients {
			clients = append(clients, Client{uint8(h.Service), uint8(h.Client)})
		}
	})
	slices.SortFunc(clients, func(a, b Client) int { return cmp.Or(cmp.Compare(a.Service, b.Service), cmp.Compare(a.ID, b.ID)) })
	return clients
}

// Allocate takes a client id, as another program would, if one is free.
func (m *Modem) Allocate(service uint8) (c Client, ok bool) {
	m.do(func() {
		var h message.Handle
		h, ok = m.allocate(qmux.Service(service))
		c = Client{service, uint8(h.Client)}
	})
	return c, ok
}

// Revoke takes a client id back and tells the host.
func (m *Modem) Revoke(c Client) {
	h := message.Handle{Service: qmux.Service(c.Service), Client: qmux.ClientID(c.ID)}
	m.do(func() {
		m.release(h)
		m.indicate(0, message.IDRevoked, h.TLV())
	})
}
