package transport

import (
	"context"
	"fmt"
	"sync"

	"mbmsd/hal/qrtr"
	"mbmsd/modem"
	"mbmsd/modem/qmi/internal/message"
	"mbmsd/modem/qmi/internal/qmux"
)

// routerClient stands in for a client id. On QRTR the socket is the client.
const routerClient qmux.ClientID = 1

// router speaks to the services of one node through one socket. QRTR has no
// CTL service, so router answers for it: allocating an id looks the service up.
type router struct {
	socket   qrtr.Socket
	node     uint32
	received chan received
	closed   context.Context
	stop     context.CancelFunc

	mu      sync.Mutex
	ports   map[qmux.Service]uint32
	waiting map[qmux.Service]qmux.Frame // allocations that await the name service
	lookups int                         // not yet answered in full
}

type received struct {
	frame qmux.Frame
	err   error
}

// OverQRTR reaches the modem that is the given node. It takes over the socket.
func OverQRTR(socket qrtr.Socket, node uint32) Transport {
	r := &router{
		socket: socket, node: node, received: make(chan received),
		ports: map[qmux.Service]uint32{}, waiting: map[qmux.Service]qmux.Frame{},
	}
	r.closed, r.stop = context.WithCancel(context.Background())
	go r.read()
	return r
}

func (r *router) Kind() Kind { return QRTR }

func (r *router) Close() error {
	r.stop()
	return r.socket.Close()
}

func (r *router) Receive() (qmux.Frame, error) {
	select {
	case next := <-r.received:
		return next.frame, next.err
	case <-r.closed.Done():
		return qmux.Frame{}, classify(r.closed.Err())
	}
}

func (r *router) deliver(f qmux.Frame, err error) {
	select {
	case r.received <- received{f, err}:
	case <-r.closed.Done():
	}
}

func (r *router) Send(f qmux.Frame) error {
	switch {
	case f.ID == message.AllocateID:
		service := qmux.Service(f.TLVs.Read(0x01).U8())
		r.mu.Lock()
		r.waiting[service] = f
		r.lookups++
		r.mu.Unlock()
		lookup := qrtr.Control{Command: qrtr.Lookup, Service: uint32(service)}
		return classify(r.socket.WriteTo(lookup.Bytes(), r.socket.NameService()))
	case f.ID.Service() == qmux.CTL:
		r.deliver(f.Reply(qmux.Success), nil)
		return nil
	}
	r.mu.Lock()
	to := qrtr.Addr{Node: r.node, Port: r.ports[f.ID.Service()]}
	r.mu.Unlock()
	return classify(r.socket.WriteTo(f.Body(), to))
}

func (r *router) read() {
	buffer := make([]byte, qmux.MaxFrame)
	for {
		n, from, err := r.socket.ReadFrom(buffer)
		if err != nil {
			r.deliver(qmux.Frame{}, classify(err))
			return
		}
		if service, ok := r.serviceAt(from); ok {
			r.deliver(qmux.ParseBody(service, routerClient, buffer[:n]))
		} else if control, err := qrtr.ParseControl(buffer[:n]); err == nil && from.Port == qrtr.ControlPort {
			r.control(control)
		}
	}
}

func (r *router) serviceAt(addr qrtr.Addr) (qmux.Service, bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for service, port := range r.ports {
		if addr == (qrtr.Addr{Node: r.node, Port: port}) {
			return service, true
		}
	}
	return 0, false
}

func (r *router) control(c qrtr.Control) {
	switch c.Command {
	case qrtr.NewServer:
		for _, reply := range r.found(c) {
			r.deliver(reply, nil)
		}
	case qrtr.ServerGone:
		if service, ok := r.serviceAt(c.Server); ok {
			r.deliver(qmux.Frame{}, fmt.Errorf("%w: %v has left QRTR node %d", modem.ErrRestarted, service, r.node))
		}
	}
}

// found gives the replies to the allocations that a NewServer settles.
func (r *router) found(c qrtr.Control) (replies []qmux.Frame) {
	r.mu.Lock()
	defer r.mu.Unlock()
	endOfList := c == qrtr.Control{Command: qrtr.NewServer}
	if endOfList {
		r.lookups = max(r.lookups-1, 0)
	}
	for service, request := range r.waiting {
		switch {
		case c.Service == uint32(service) && c.Server.Node == r.node:
			r.ports[service] = c.Server.Port
			replies = append(replies, request.Reply(qmux.Success, message.Handle{Service: service, Client: routerClient}.TLV()))
		case endOfList && r.lookups == 0: // the modem may still be booting
			replies = append(replies, request.Reply(qmux.NotReady))
		default:
			continue
		}
		delete(r.waiting, service)
	}
	return replies
}
