package sip

import (
	"bytes"
	"crypto/rand"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	sipgo "github.com/emiago/sipgo/sip"

	"mbmsd/agent/api"
	"mbmsd/agent/internal/envelope"
	"mbmsd/agent/mcptt"
)

const (
	crlf    = "\r\n"
	maxHead = 16 << 10 // the start line and header fields, in octets
)

var (
	errHeadTooLarge = fmt.Errorf("header section is past the limit of %d octets or %d lines", maxHead, envelope.MaxHeaders)
	errBodyTooLarge = fmt.Errorf("body is past the limit of %d octets", envelope.MaxBody)
	errSyntax       = errors.New("malformed start line or header field")
	errIncomplete   = errors.New("one of Via, From, To, Call-ID and CSeq is missing")
	errShortBody    = errors.New("body is shorter than its Content-Length")
	errNoLength     = errors.New("no Content-Length on a stream")
)

// newParser parses only the fields that transactions need, so that an oddity
// in another one costs no announcement.
func newParser() *sipgo.Parser {
	needed := map[string]sipgo.HeaderParser{}
	for _, name := range []string{"via", "v", "from", "f", "to", "t", "call-id", "i", "cseq", "content-length", "l"} {
		needed[name] = sipgo.DefaultHeadersParser()[name]
	}
	return sipgo.NewParser(sipgo.WithHeadersParsers(needed))
}

// parseHead reads a header section with its empty line. With an error it still
// gives the message if there is enough of it to answer. sipgo's errors quote
// their input, so they go no further.
func parseHead(parser *sipgo.Parser, head []byte) (sipgo.Message, error) {
	lines := bytes.Count(head, []byte("\n"))
	if len(head) > maxHead || lines > envelope.MaxHeaders {
		return nil, errHeadTooLarge
	}
	if lines != bytes.Count(head, []byte(crlf)) {
		return nil, errSyntax // A bare LF, copied to a response, would forge a field.
	}
	m, _, err := parser.ParseHeaders(head, false)
	switch {
	case err != nil && (m == nil || !answerable(m)):
		return nil, errSyntax
	case err != nil:
		return m, errSyntax
	case !answerable(m):
		return nil, errIncomplete
	}
	return m, nil
}

func answerable(m sipgo.Message) bool {
	return m.Via() != nil && m.From() != nil && m.To() != nil && m.CallID() != nil && m.CSeq() != nil
}

// contentLength gives -1 if the message does not say.
func contentLength(m sipgo.Message) int64 {
	if fields := m.GetHeaders("Content-Length"); len(fields) > 0 {
		if length, ok := fields[0].(*sipgo.ContentLengthHeader); ok {
			return int64(*length)
		}
	}
	return -1
}

// parseDatagram is parseHead with the body (RFC 3261 18.3). It keeps no
// reference to data.
func parseDatagram(parser *sipgo.Parser, data []byte) (sipgo.Message, error) {
	head, body, found := bytes.Cut(data, []byte(crlf+crlf))
	if !found {
		return nil, errSyntax
	}
	m, err := parseHead(parser, data[:len(head)+2*len(crlf)])
	if err != nil {
		return m, err
	}
	if length := contentLength(m); length > int64(len(body)) {
		return m, errShortBody
	} else if length >= 0 {
		body = body[:length]
	}
	m.SetBody(bytes.Clone(body))
	return m, nil
}

// items gives the comma-separated values of the named header fields.
func items(m sipgo.Message, names ...string) (found []string) {
	for _, name := range names {
		for _, h := range m.GetHeaders(name) {
			found = append(found, envelope.SplitList(h.Value())...)
		}
	}
	return found
}

// request is an outgoing request, apart from what depends on its transport.
type request struct {
	method      sipgo.RequestMethod
	uri         mcptt.URI
	from, to    mcptt.URI
	callID, tag string
	cseq        uint32
	headers     []api.Header
	credentials []api.Header
	body        []byte
}

// check keeps outside text from ending a line or a field early.
func (r *request) check() error {
	if uri, err := mcptt.ParseURI(string(r.uri)); err != nil || uri != r.uri {
		return fmt.Errorf("%.80q is not a Request-URI", r.uri)
	}
	for _, h := range slices.Concat(r.headers, r.credentials) {
		if h.Name == "" || strings.ContainsAny(h.Name, ": \t") || strings.ContainsAny(h.Name+h.Value, "\r\n\x00") {
			return fmt.Errorf("header field %.40q has a character that is not allowed", h.Name)
		}
	}
	return nil
}

func (r *request) marshal(transport Transport, sentBy netip.AddrPort, branch string) []byte {
	b := fmt.Appendf(make([]byte, 0, 1024+len(r.body)),
		"%s %s SIP/2.0\r\nVia: SIP/2.0/%s %s;branch=%s;rport\r\nMax-Forwards: 70\r\n"+
			"From: <%s>;tag=%s\r\nTo: <%s>\r\nCall-ID: %s\r\nCSeq: %d %[1]s\r\n",
		r.method, r.uri, strings.ToUpper(string(transport)), hostPort(sentBy), branch, r.from, r.tag, r.to, r.callID, r.cseq)
	for _, h := range slices.Concat(r.headers, r.credentials) {
		b = fmt.Appendf(b, "%s: %s\r\n", h.Name, h.Value)
	}
	return fmt.Appendf(b, "Content-Length: %d\r\n\r\n%s", len(r.body), r.body)
}

// hostPort leaves out an IPv6 zone, which means nothing to another host.
func hostPort(a netip.AddrPort) string {
	return netip.AddrPortFrom(a.Addr().WithZone(""), a.Port()).String()
}

// randomID gives five bits a character. Identifiers are short so that a report
// fits in a datagram.
func randomID(length int) string { return rand.Text()[:length] }

func (a *Agent) trace(outgoing bool, f flow, raw []byte) {
	if a.Trace == nil {
		return
	}
	if outgoing {
		raw = mask(mask(raw, ` response="`, `"`), `<mcptt-access-token type="Normal"><mcpttString>`, "<")
	}
	a.Trace(outgoing, f.local, f.remote, raw)
}

// mask gives raw with stars between each opener and the next closer.
func mask(raw []byte, opener, closer string) []byte {
	pieces := bytes.Split(raw, []byte(opener))
	for i := 1; i < len(pieces); i++ {
		secret, _, _ := bytes.Cut(pieces[i], []byte(closer))
		pieces[i] = append(bytes.Repeat([]byte("*"), len(secret)), pieces[i][len(secret):]...)
	}
	return bytes.Join(pieces, []byte(opener))
}
