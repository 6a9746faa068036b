package pf

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"strings"
	"sync"

	"github.com/emiago/sipgo"
	"github.com/emiago/sipgo/sip"

	"mbmsd/agent/api"
	"mbmsd/agent/mcptt"
)

// Transport is what carries SIP.
type Transport string

// The values of Transport.
const (
	UDP Transport = "udp"
	TCP Transport = "tcp"
)

const defaultExpires = "3600"

var prepareSipgo = sync.OnceFunc(func() {
	// sipgo would refuse to send over 1300 octets by UDP, and log bodies whole.
	sip.UDPMTUSize = 65535
	sip.SetDefaultLogger(slog.New(slog.DiscardHandler))
})

// SIP is a Function's SIP port. It takes MESSAGE and REGISTER by UDP and TCP.
type SIP struct {
	f      *Function
	addr   netip.AddrPort
	agent  *sipgo.UserAgent
	client *sipgo.Client
	stop   context.CancelFunc
	udp    net.PacketConn
	tcp    net.Listener
}

// reading tells when sipgo first reads: it cannot send from the port before that.
type reading struct {
	net.PacketConn
	begun func()
}

func (r reading) ReadFrom(b []byte) (int, net.Addr, error) {
	r.begun()
	return r.PacketConn.ReadFrom(b)
}

// ListenSIP opens the port at a specific address.
func (f *Function) ListenSIP(addr netip.AddrPort) (*SIP, error) {
	if addr.Addr().IsUnspecified() || addr.Port() == 0 {
		return nil, fmt.Errorf("listen for SIP on %s: want a specific address and port", addr)
	}
	prepareSipgo()
	s := &SIP{f: f, addr: addr}
	server, err := s.open()
	if err != nil {
		return nil, fmt.Errorf("listen for SIP on %s: %w", addr, err)
	}
	ctx, stop := context.WithCancel(context.Background())
	s.stop = stop
	server.OnMessage(func(r *sip.Request, tx sip.ServerTransaction) {
		m := api.Message{RequestURI: mcptt.URI(r.Recipient.String()), Headers: headersOf(r.Headers()), Body: r.Body()}
		if status := f.Receive(ctx, m); status != 0 {
			_ = tx.Respond(responseTo(r, status)) // the client will ask again
		}
	})
	server.OnRegister(func(r *sip.Request, tx sip.ServerTransaction) { _ = tx.Respond(s.register(r)) })
	begun := make(chan struct{})
	go func() { _ = server.ServeUDP(reading{s.udp, sync.OnceFunc(func() { close(begun) })}) }()
	go func() { _ = server.ServeTCP(s.tcp) }()
	<-begun
	return s, nil
}

func (s *SIP) open() (server *sipgo.Server, err error) {
	if s.agent, err = sipgo.NewUA(); err != nil {
		return nil, err
	}
	if s.client, err = sipgo.NewClient(s.agent); err != nil {
		return nil, err
	}
	if server, err = sipgo.NewServer(s.agent); err != nil {
		return nil, err
	}
	if s.udp, err = net.ListenPacket("udp", s.addr.String()); err != nil {
		return nil, err
	}
	if s.tcp, err = net.Listen("tcp", s.addr.String()); err != nil {
		return nil, errors.Join(err, s.udp.Close())
	}
	return server, nil
}

// Addr gives the port's address.
func (s *SIP) Addr() netip.AddrPort { return s.addr }

// Close frees the port and drops its connections.
func (s *SIP) Close() error {
	s.stop()
	_ = s.agent.Close() // it complains of connections that the peer closed first
	return errors.Join(s.udp.Close(), s.tcp.Close())
}

// Carrier reaches a client at an address.
func (s *SIP) Carrier(transport Transport, to netip.AddrPort) Carrier {
	return s.carrier(transport, to.String())
}

func (s *SIP) carrier(transport Transport, to string) Carrier {
	return func(ctx context.Context, m api.Message) (api.Response, error) {
		r, err := s.request(m)
		if err != nil {
			return api.Response{}, err
		}
		r.SetTransport(strings.ToUpper(string(transport)))
		r.SetDestination(to)
		if transport == UDP {
			r.Laddr = sip.Addr{IP: s.addr.Addr().AsSlice(), Port: int(s.addr.Port())}
		}
		response, err := s.client.Do(ctx, r)
		if response == nil {
			return api.Response{}, fmt.Errorf("no answer from %s by %s: %w", to, transport, cmp.Or(context.Cause(ctx), err, net.ErrClosed))
		}
		return api.Response{Status: response.StatusCode, Reason: response.Reason, Headers: headersOf(response.Headers())}, nil
	}
}

func (s *SIP) request(m api.Message) (*sip.Request, error) {
	var target sip.Uri
	var from sip.FromHeader
	if err := errors.Join(sip.ParseUri(string(m.RequestURI), &target), sip.ParseUri(string(s.f.options.Identity), &from.Address)); err != nil {
		return nil, fmt.Errorf("address a MESSAGE from %s to %s: %w", s.f.options.Identity, m.RequestURI, err)
	}
	from.Params.Add("tag", sip.GenerateTagN(16))
	r := sip.NewRequest(sip.MESSAGE, target)
	r.AppendHeader(&from)
	for _, h := range m.Headers {
		r.AppendHeader(sip.NewHeader(h.Name, h.Value))
	}
	r.SetBody(m.Body)
	return r, nil
}

// register accepts any served identity, and from then on reaches it by the way
// that the request came. A registration lasts until it is withdrawn.
func (s *SIP) register(r *sip.Request) *sip.Response {
	headers := headersOf(r.Headers())
	expires := cmp.Or(header(headers, "Expires"), defaultExpires)
	if contact := r.Contact(); contact != nil {
		expires = contact.Params.GetOr("expires", expires)
	}
	s.f.mu.Lock()
	defer s.f.mu.Unlock()
	c := s.f.clientAt(addressIn(header(headers, "To")))
	if c == nil {
		s.f.say("answers %d: REGISTER of an identity that is not served", statusForbidden)
		return responseTo(r, statusForbidden)
	}
	response := responseTo(r, statusOK)
	if r.Contact() == nil {
		return response
	}
	if c.view.Registered = expires != "0"; c.view.Registered {
		c.Carrier = s.carrier(Transport(strings.ToLower(r.Transport())), r.Source())
		response.AppendHeader(r.Contact().Clone())
	}
	s.f.say("is told: REGISTER of %s, expires %+.12q", c.PublicID, expires)
	response.AppendHeader(sip.NewHeader("Expires", expires))
	return response
}

func responseTo(r *sip.Request, status int) *sip.Response {
	reasons := map[int]string{statusOK: "OK", statusBadRequest: "Bad Request", statusForbidden: "Forbidden", statusUnsupported: "Unsupported Media Type"}
	return sip.NewResponseFromRequest(r, status, cmp.Or(reasons[status], "As Told"), nil)
}

func headersOf(headers []sip.Header) (converted []api.Header) {
	for _, h := range headers {
		converted = append(converted, api.Header{Name: h.Name(), Value: h.Value()})
	}
	return converted
}
