// Package mcptt holds the identifiers that MCPTT's wire formats share. Each
// format is a package below it, made of pure functions.
package mcptt

import (
	"fmt"
	"net/netip"
	"strings"
)

// Service is the IMS communication service identifier of MCPTT.
const Service = "urn:urn-7:3gpp-service.ims.icsi.mcptt"

// MaxURILength bounds a URI, in octets.
const MaxURILength = 512

// URI names a user, group, session or server. One that came from ParseURI is
// safe to put in a SIP header, a log or a terminal.
type URI string

// ParseURI accepts an absolute URI in printable ASCII, with space around it.
func ParseURI(text string) (URI, error) {
	text = strings.TrimSpace(text)
	if len(text) > MaxURILength {
		return "", fmt.Errorf("URI of %d octets: the limit is %d", len(text), MaxURILength)
	}
	if i := strings.IndexFunc(text, func(r rune) bool { return r <= ' ' || r > '~' || strings.ContainsRune(`<>"\`, r) }); i >= 0 {
		return "", fmt.Errorf("URI %.80q: the character at offset %d must be percent-encoded", text, i)
	}
	if scheme, rest, _ := strings.Cut(text, ":"); scheme == "" || rest == "" || strings.ContainsAny(scheme, "@/;") {
		return "", fmt.Errorf("URI %.80q: want a scheme, as in sip:name@example.org", text)
	}
	return URI(text), nil
}

// Canonical gives the form in which two names for one party are equal: scheme
// and host in lower case (RFC 3261 19.1.4), and no parameters or headers.
func (u URI) Canonical() URI {
	scheme, rest, found := strings.Cut(string(u), ":")
	if !found {
		return u
	}
	user, host := rest[:strings.IndexByte(rest, '@')+1], rest[strings.IndexByte(rest, '@')+1:]
	if i := strings.IndexAny(host, ";?"); i >= 0 {
		host = host[:i]
	}
	if scheme == strings.ToLower(scheme) && host == strings.ToLower(host) {
		return u[:len(scheme)+1+len(user)+len(host)]
	}
	return URI(strings.ToLower(scheme) + ":" + user + strings.ToLower(host))
}

// Same reports whether u and v name one party.
func (u URI) Same(v URI) bool { return u.Canonical() == v.Canonical() }

// SSRC identifies the sender of RTP or RTCP packets.
type SSRC uint32

// Subchannel is where one MBMS subchannel's packets arrive.
type Subchannel struct {
	Group  netip.AddrPort // a multicast address
	Source netip.Addr     // the only sender accepted; the zero value accepts any
}

// IsValid reports whether s is not the zero Subchannel.
func (s Subchannel) IsValid() bool { return s.Group.IsValid() }

func (s Subchannel) String() string {
	if s.Source.IsValid() {
		return s.Group.String() + " from " + s.Source.String()
	}
	return s.Group.String()
}
