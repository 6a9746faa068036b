package sip

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"os"
	"strconv"
	"time"

	sipgo "github.com/emiago/sipgo/sip"

	"mbmsd/agent/api"
	"mbmsd/agent/internal/envelope"
	"mbmsd/agent/mcptt"
)

// DefaultExpires is the lifetime asked for a registration. It also bounds how
// long a proxy's restart can go unnoticed over UDP.
const DefaultExpires = 10 * time.Minute

const defaultPort = 5060

// Transport is how requests reach the proxy.
type Transport string

// The values of Transport.
const (
	UDP Transport = "udp" // and TCP for a large request
	TCP Transport = "tcp"
	TLS Transport = "tls" // nothing is sent or accepted in clear
)

// Secret reads a secret each time it is needed, so that it can be rotated.
type Secret func() (string, error)

// Options configure an Agent. Proxy and User are required.
type Options struct {
	// Listen is address:port. With a wildcard or no address, the agent gives out
	// the one that routes to the proxy. Empty means port 5060, or with Register
	// any free port.
	Listen    string
	Proxy     string         // host:port, the next hop of every request
	Transport Transport      // UDP if empty
	Trusted   []netip.Prefix // sources accepted besides the proxy
	User      envelope.User

	Register    bool
	Expires     time.Duration // DefaultExpires if zero
	Username    string        // for digest; the user part of the public identity if empty
	Password    Secret        // may be nil
	AccessToken Secret        // may be nil
	ClientID    string

	// KeepAlive, unless zero, is the time between packets that hold a NAT
	// binding or a connection open.
	KeepAlive time.Duration
	TLS       TLSOptions

	// Trace, unless nil, sees each whole message to or from a trusted source,
	// with our secrets masked. It is called concurrently, returns promptly and
	// does not keep raw.
	Trace  func(outgoing bool, local, remote netip.AddrPort, raw []byte)
	Logger *slog.Logger
}

// TLSOptions name PEM files, which are read again for each connection.
type TLSOptions struct {
	CAFile     string // the system's roots if empty
	ServerName string // the host in Proxy if empty
	CertFile   string // a client certificate, if the proxy wants one
	KeyFile    string // CertFile if empty
}

// Handlers receive what an Agent learns. Close waits for them to return.
type Handlers struct {
	// Message answers a MESSAGE. Calls come one at a time and in order of
	// arrival, so that a cancellation cannot overtake its announcement.
	Message func(context.Context, api.Message) api.Response
	// State is told of each change, in order. It may be nil.
	State func(State)
}

// State says whether reports can reach the server.
type State struct {
	Up     bool
	Reason string // why not
	// Fresh marks a new registration or address, after which the server may
	// have forgotten what we reported.
	Fresh bool
}

// settings are Options, checked and with their defaults.
type settings struct {
	Options
	listen    netip.AddrPort // its address is the zero value for a wildcard
	proxyHost string
	proxyPort uint16
	identity  sipgo.Uri
}

func (o Options) check() (s settings, err error) {
	o.Transport = cmp.Or(o.Transport, UDP)
	o.Expires = cmp.Or(o.Expires, DefaultExpires)
	o.Logger = cmp.Or(o.Logger, slog.New(slog.DiscardHandler))
	o.User.PublicID = cmp.Or(o.User.PublicID, o.User.MCPTTID)
	s.Options = o
	if o.Transport != UDP && o.Transport != TCP && o.Transport != TLS {
		return s, fmt.Errorf("transport %q: want udp, tcp or tls", o.Transport)
	}
	if o.Expires < time.Second || o.Expires > maxExpires || o.KeepAlive < 0 {
		return s, fmt.Errorf("expiry %v, keep-alive %v: want an expiry of 1s to %v and no negative time", o.Expires, o.KeepAlive, maxExpires)
	}
	if s.proxyHost, s.proxyPort, err = splitHostPort(o.Proxy); err != nil || s.proxyHost == "" || s.proxyPort == 0 {
		return s, fmt.Errorf("proxy %q: want host:port", o.Proxy)
	}
	if s.listen, err = o.listenAddress(); err != nil {
		return s, fmt.Errorf("listen %q: want address:port or :port", o.Listen)
	}
	if proxy, err := netip.ParseAddr(s.proxyHost); err == nil && s.listen.Addr().IsValid() && proxy.Unmap().Is4() != s.listen.Addr().Is4() {
		return s, fmt.Errorf("listen %q and proxy %q: want the same IP version", o.Listen, o.Proxy)
	}
	if s.identity, err = parseIdentity(o.User.PublicID); err != nil {
		return s, err
	}
	s.Username = cmp.Or(o.Username, s.identity.User)
	if o.Transport == TLS {
		_, err = s.tlsConfig()
	}
	return s, err
}

func (o Options) listenAddress() (netip.AddrPort, error) {
	switch {
	case o.Listen == "" && o.Register:
		return netip.AddrPort{}, nil
	case o.Listen == "":
		return netip.AddrPortFrom(netip.Addr{}, defaultPort), nil
	}
	host, port, err := splitHostPort(o.Listen)
	var addr netip.Addr
	if err == nil && host != "" {
		addr, err = netip.ParseAddr(host)
	}
	if addr = addr.Unmap(); addr.IsUnspecified() {
		addr = netip.Addr{}
	}
	return netip.AddrPortFrom(addr, port), err
}

func splitHostPort(address string) (string, uint16, error) {
	host, digits, err := net.SplitHostPort(address)
	if err != nil {
		return "", 0, err
	}
	port, err := strconv.ParseUint(digits, 10, 16)
	return host, uint16(port), err
}

func parseIdentity(id mcptt.URI) (uri sipgo.Uri, err error) {
	if _, err = mcptt.ParseURI(string(id)); err == nil {
		err = sipgo.ParseUri(string(id), &uri)
	}
	if err != nil || (uri.Scheme != "sip" && uri.Scheme != "sips") || uri.User == "" || uri.Host == "" {
		return uri, fmt.Errorf("public identity %q: want sip:name@domain", id)
	}
	return uri, nil
}

func (s *settings) tlsConfig() (*tls.Config, error) {
	config := &tls.Config{ServerName: cmp.Or(s.TLS.ServerName, s.proxyHost), MinVersion: tls.VersionTLS12}
	if s.TLS.CAFile != "" {
		pem, err := os.ReadFile(s.TLS.CAFile)
		if err != nil {
			return nil, fmt.Errorf("read CA certificates: %w", err)
		}
		if config.RootCAs = x509.NewCertPool(); !config.RootCAs.AppendCertsFromPEM(pem) {
			return nil, fmt.Errorf("read CA certificates: %s holds no PEM certificate", s.TLS.CAFile)
		}
	}
	if s.TLS.CertFile == "" {
		if s.TLS.KeyFile != "" {
			return nil, errors.New("a TLS key needs a client certificate")
		}
		return config, nil
	}
	pair, err := tls.LoadX509KeyPair(s.TLS.CertFile, cmp.Or(s.TLS.KeyFile, s.TLS.CertFile))
	if err != nil {
		return nil, fmt.Errorf("read client certificate %s: %w", s.TLS.CertFile, err)
	}
	config.Certificates = []tls.Certificate{pair}
	return config, nil
}
