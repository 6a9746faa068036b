package sip

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"strconv"
	"strings"
	"time"

	sipgo "github.com/emiago/sipgo/sip"

	"mbmsd/agent/api"
	"mbmsd/agent/internal/envelope"
	"mbmsd/agent/mcptt"
	"mbmsd/agent/mcptt/info"
)

const (
	maxExpires        = 600000 * time.Second
	refreshMargin     = 10 * time.Minute
	deregisterTimeout = time.Second
)

// registration is our binding at the registrar (RFC 3261 10.2).
type registration struct {
	request                // its Call-ID and CSeq run on from one REGISTER to the next
	expires time.Duration  // to ask for
	bound   netip.AddrPort // the contact last accepted
}

func newRegistration(a *Agent) registration {
	domain := sipgo.Uri{Scheme: a.identity.Scheme, Host: a.identity.Host, Port: a.identity.Port}
	return registration{expires: a.Expires, request: request{
		method: sipgo.REGISTER, uri: mcptt.URI(domain.String()), from: a.User.PublicID, to: a.User.PublicID,
		callID: randomID(26), tag: randomID(7),
	}}
}

// registrarError is a final response other than 2xx.
type registrarError struct {
	status     int
	reason     string
	retryAfter time.Duration
}

func (e *registrarError) Error() string {
	text := fmt.Sprintf("refused with %d %.60q", e.status, e.reason)
	if e.status == 401 || e.status == 407 {
		text += ": the password is missing or wrong, or the challenge is not plain digest"
	}
	return text
}

// permanent reports whether asking again is unlikely to help.
func (e *registrarError) permanent() bool {
	return e.status/100 != 5 && e.status != 408 && e.status != 480
}

// register gives the time until the refresh.
func (s *supervisor) register(p *path, contact netip.AddrPort) (time.Duration, error) {
	lifetime, err := s.bindContact(p, contact)
	if err != nil {
		return 0, fmt.Errorf("register through %s: %w", s.Proxy, err)
	}
	s.count(registrations)
	return max(lifetime/2, lifetime-refreshMargin), nil
}

func (s *supervisor) bindContact(p *path, contact netip.AddrPort) (lifetime time.Duration, err error) {
	r := &s.registration
	response, err := s.sendRegister(s.running, p, contact, r.expires)
	if err == nil && response.StatusCode == sipgo.StatusIntervalToBrief {
		r.expires = max(r.expires, seconds(items(response, "Min-Expires"), 0))
		response, err = s.sendRegister(s.running, p, contact, r.expires)
	}
	if err != nil {
		return 0, err
	}
	if !response.IsSuccess() {
		return 0, &registrarError{response.StatusCode, response.Reason, seconds(items(response, "Retry-After"), 0)}
	}
	if lifetime = granted(response, contact, r.expires); lifetime == 0 {
		return 0, errors.New("the registrar granted no time")
	}
	s.fresh = s.fresh || r.bound != contact
	r.bound = contact
	routes := items(response, "Service-Route")
	if len(routes) > 0 {
		routes = append([]string{"<sip:" + hostPort(p.proxy) + s.transportParameter() + ";lr>"}, routes...)
	}
	p.setRoutes(routes)
	return lifetime, nil
}

// sendRegister also removes the binding of an address that we have left.
func (s *supervisor) sendRegister(ctx context.Context, p *path, contact netip.AddrPort, expires time.Duration) (*sipgo.Response, error) {
	r := &s.registration
	r.body, r.headers = nil, []api.Header{
		{Name: "Contact", Value: s.contactURI(contact) + ";" + envelope.MCPTTTag + ";" + envelope.ServiceTag},
		{Name: "Expires", Value: strconv.Itoa(int(expires / time.Second))},
		{Name: "Supported", Value: "path"},
		{Name: "Allow", Value: allowedMethods},
	}
	if r.bound.IsValid() && r.bound != contact {
		r.headers = append(r.headers, api.Header{Name: "Contact", Value: s.contactURI(r.bound) + ";expires=0"})
	}
	if expires > 0 && (s.AccessToken != nil || s.ClientID != "") {
		authorisation := info.Info{ClientID: s.ClientID}
		if s.AccessToken != nil {
			var err error
			if authorisation.AccessToken, err = s.AccessToken(); err != nil {
				return nil, fmt.Errorf("read the access token: %w", err)
			}
		}
		r.headers = append(r.headers, api.Header{Name: "Content-Type", Value: info.ContentType})
		r.body = authorisation.Marshal(s.User.Cipher)
	}
	return s.do(ctx, p, dialPatience, &r.request)
}

func (a *Agent) contactURI(address netip.AddrPort) string {
	return "<sip:" + a.identity.User + "@" + hostPort(address) + a.transportParameter() + ">"
}

func (s *supervisor) deregister() {
	if bound := s.registration.bound; bound.IsValid() {
		ctx, cancel := context.WithTimeout(s.open, deregisterTimeout)
		defer cancel()
		if _, err := s.sendRegister(ctx, s.path.Load(), bound, 0); err != nil {
			s.Logger.Info("the registration is left to expire", "error", err)
		}
	}
}

// granted finds our binding's lifetime among those of the user's other devices
// (RFC 3261 10.2.4).
func granted(response *sipgo.Response, contact netip.AddrPort, asked time.Duration) time.Duration {
	lifetime := seconds(items(response, "Expires"), asked)
	for _, binding := range items(response, "Contact", "m") {
		var uri sipgo.Uri
		var params sipgo.HeaderParams
		if _, err := sipgo.ParseAddressValue(binding, &uri, &params); err != nil {
			continue
		}
		addr, _ := netip.ParseAddr(strings.Trim(uri.Host, "[]"))
		samePort := uri.Port == int(contact.Port()) || (uri.Port == 0 && contact.Port() == defaultPort)
		if expires, ok := params.Get("expires"); ok && samePort && addr == contact.Addr().WithZone("") {
			return seconds([]string{expires}, lifetime)
		}
	}
	return lifetime
}

// seconds reads the number that the first value begins with.
func seconds(values []string, otherwise time.Duration) time.Duration {
	text := strings.TrimSpace(strings.Join(values, " "))
	rest := strings.TrimLeft(text, "0123456789")
	n, err := strconv.ParseUint(strings.TrimSuffix(text, rest), 10, 64)
	if err != nil {
		return otherwise
	}
	return time.Duration(min(n, uint64(maxExpires/time.Second))) * time.Second
}
