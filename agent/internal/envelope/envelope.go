// Package envelope opens and makes the SIP MESSAGEs of TS 24.379 clauses 13 and
// 14.3, without their routing headers. It is pure, and serves both the daemon's
// own user agent and an attached call client.
package envelope

import (
	"bytes"
	"encoding/base64"
	"errors"
	"fmt"
	"slices"
	"strings"

	"mbmsd/agent/api"
	"mbmsd/agent/mcptt"
	"mbmsd/agent/mcptt/info"
	"mbmsd/agent/mcptt/location"
	"mbmsd/agent/mcptt/multipart"
	"mbmsd/agent/mcptt/usage"
)

// Limits on a message.
const (
	MaxBody    = 256 << 10
	MaxHeaders = 256
)

const (
	sdpType   = "application/sdp"
	mikeyType = "application/mikey"
)

// Accept lists the media types that Read understands.
const Accept = multipart.Mixed + ", " + usage.ContentType + ", " + location.ContentType + ", " + info.ContentType + ", " + sdpType + ", " + mikeyType

// Cipher reads and writes an encrypted mcptt-request-uri.
type Cipher = info.Cipher

// User is whom the daemon serves.
type User struct {
	MCPTTID  mcptt.URI
	PublicID mcptt.URI
	Cipher   Cipher // nil without a CSK
}

// Content is what a MESSAGE brought. An absent part is nil; Usage or Location is present.
type Content struct {
	// Server is the SIP URI in P-Asserted-Identity. It can be empty only if
	// Usage is nil, since a location request need not name its sender.
	Server   mcptt.URI
	Usage    []byte
	SDP      []byte
	MIKEY    []byte // binary
	Location []byte
}

// Read checks that m is an MCPTT message for u (14.3.2), and takes it apart.
func Read(m api.Message, u User) (Content, *Refusal) {
	c, infoBody, refusal := split(m)
	if refusal != nil {
		return Content{}, refusal
	}
	if !slices.ContainsFunc(list(m, "P-Asserted-Service"), isMCPTT) {
		return Content{}, Forbidden(errors.New("P-Asserted-Service does not name " + mcptt.Service))
	}
	if refusal := u.checkAddressee(infoBody); refusal != nil {
		return Content{}, refusal
	}
	var err error
	if c.Server, err = assertedIdentity(m); err != nil {
		return Content{}, BadRequest(err)
	}
	if c.Server == "" && c.Usage != nil {
		return Content{}, BadRequest(errors.New("no SIP URI in P-Asserted-Identity to send reports to"))
	}
	if c.MIKEY, err = binaryMIKEY(c.MIKEY); err != nil {
		return Content{}, BadRequest(err)
	}
	return c, nil
}

func split(m api.Message) (c Content, infoBody []byte, refusal *Refusal) {
	parts, refusal := bodies(m)
	if refusal != nil {
		return c, nil, refusal
	}
	slots := map[string]*[]byte{usage.ContentType: &c.Usage, location.ContentType: &c.Location, sdpType: &c.SDP, mikeyType: &c.MIKEY, info.ContentType: &infoBody}
	for _, part := range parts {
		switch slot := slots[part.Type]; {
		case slot == nil:
		case *slot != nil:
			return c, nil, BadRequest(fmt.Errorf("more than one %s body", part.Type))
		default:
			*slot = append([]byte{}, part.Body...)
		}
	}
	if c.Usage == nil && c.Location == nil {
		return c, nil, unsupported(errors.New("no MBMS usage or location body"), api.Header{Name: "Accept", Value: Accept})
	}
	return c, infoBody, nil
}

func bodies(m api.Message) ([]multipart.Part, *Refusal) {
	if len(m.Body) > MaxBody {
		return nil, TooLarge(fmt.Errorf("body of %d octets: the limit is %d", len(m.Body), MaxBody))
	}
	if len(m.Headers) > MaxHeaders {
		return nil, BadRequest(fmt.Errorf("%d header fields: the limit is %d", len(m.Headers), MaxHeaders))
	}
	for _, coding := range list(m, "Content-Encoding", "e") {
		if !strings.EqualFold(coding, "identity") {
			return nil, unsupported(fmt.Errorf("content coding %.32q is not supported", coding), api.Header{Name: "Accept-Encoding", Value: "identity"})
		}
	}
	types := values(m, "Content-Type", "c")
	if len(types) == 0 && len(m.Body) == 0 {
		return nil, nil
	}
	if len(types) != 1 {
		return nil, BadRequest(fmt.Errorf("%d Content-Type header fields: want one", len(types)))
	}
	parts, err := multipart.Parse(types[0], m.Body)
	if err != nil {
		return nil, BadRequest(err)
	}
	return parts, nil
}

func isMCPTT(service string) bool {
	return strings.EqualFold(strings.Trim(service, `"`), mcptt.Service)
}

// checkAddressee refuses a message for another user. One with no mcptt-info at
// all passes: SIP routed it to us, and 14.3.2 does not ask for that body.
func (u User) checkAddressee(infoBody []byte) *Refusal {
	if infoBody == nil {
		return nil
	}
	addressee, err := info.Parse(infoBody, u.Cipher)
	switch {
	case errors.Is(err, info.ErrProtected):
		return &Refusal{Status: 403, Cause: err, warning: "140 " + info.ErrProtected.Error()}
	case err != nil:
		return BadRequest(err)
	case addressee.RequestURI == "":
		return BadRequest(errors.New("mcptt-info has no mcptt-request-uri"))
	case !addressee.RequestURI.Same(u.MCPTTID):
		return Forbidden(errors.New("mcptt-request-uri is not this user's MCPTT ID"))
	}
	return nil
}

// binaryMIKEY undoes base64 (RFC 3830 10.1). A binary message begins with its
// version, 1, which no base64 text does.
func binaryMIKEY(part []byte) ([]byte, error) {
	if len(part) == 0 || part[0] == 1 {
		return part, nil
	}
	message, err := base64.RawStdEncoding.AppendDecode(nil, bytes.TrimRight(bytes.Join(bytes.Fields(part), nil), "="))
	if err != nil {
		return nil, fmt.Errorf("%s body: %w", mikeyType, err)
	}
	return message, nil
}
