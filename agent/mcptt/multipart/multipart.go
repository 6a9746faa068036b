// Package multipart reads and writes the bodies of a SIP message (RFC 5621).
package multipart

import (
	"bytes"
	"cmp"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"mime"
	"mime/multipart"
	"slices"
	"strconv"
	"strings"
)

// Mixed is the media type that carries several bodies.
const Mixed = "multipart/mixed"

// Limits on the bodies of one message.
const (
	MaxParts = 32 // nested ones included
	MaxDepth = 3
)

var errUnclosed = errors.New("multipart body ends before its closing boundary")

// Part is one body.
type Part struct {
	Type        string // in lower case, without parameters
	Disposition string // likewise; may be empty
	Body        []byte
}

// Parse gives the bodies of a message with the given Content-Type: the parts
// of a multipart/mixed, nested ones in line, or else the single body.
func Parse(contentType string, body []byte) ([]Part, error) {
	var r reader
	if err := r.add(contentType, "", body, 0); err != nil {
		return nil, err
	}
	return r.parts, nil
}

type reader struct {
	parts []Part
	seen  int
}

func (r *reader) add(contentType, disposition string, body []byte, depth int) error {
	if mediaType := bare(contentType); mediaType != Mixed {
		r.parts = append(r.parts, Part{Type: mediaType, Disposition: bare(disposition), Body: body})
		return nil
	}
	if depth == MaxDepth {
		return fmt.Errorf("multipart body is nested deeper than the limit of %d", MaxDepth)
	}
	boundary := boundaryOf(contentType)
	if boundary == "" {
		return fmt.Errorf("multipart body: no boundary in %.80q", contentType)
	}
	// The library takes a body cut short in a part's header for a whole one.
	if !bytes.Contains(body, []byte("--"+boundary+"--")) {
		return errUnclosed
	}
	return r.split(multipart.NewReader(bytes.NewReader(body), boundary), depth)
}

// boundaryOf also takes a boundary such as ----=_Part_1 without the quotes
// that RFC 2045 5.1 asks for, since it can only be read one way.
func boundaryOf(contentType string) string {
	if _, params, err := mime.ParseMediaType(contentType); err == nil {
		return params["boundary"]
	}
	for param := range strings.SplitSeq(contentType, ";") {
		if name, value, _ := strings.Cut(param, "="); bare(name) == "boundary" {
			return strings.Trim(value, " \t\"")
		}
	}
	return ""
}

func (r *reader) split(parts *multipart.Reader, depth int) error {
	for {
		part, err := parts.NextPart()
		if err == io.EOF { //nolint:errorlint // A wrapped EOF means a missing delimiter.
			return nil
		}
		var body []byte
		if err == nil {
			body, err = decode(part)
		}
		switch r.seen++; {
		case errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF):
			return errUnclosed
		case err != nil:
			// The library's text may quote the body, which may hold keys.
			return fmt.Errorf("multipart body: part %d has a malformed header or transfer encoding", r.seen)
		case r.seen > MaxParts:
			return fmt.Errorf("multipart body has more than the limit of %d parts", MaxParts)
		}
		contentType := cmp.Or(part.Header.Get("Content-Type"), part.Header.Get("c")) // SIP's compact form
		if err := r.add(contentType, part.Header.Get("Content-Disposition"), body, depth+1); err != nil {
			return err
		}
	}
}

func decode(part *multipart.Part) ([]byte, error) {
	if bare(part.Header.Get("Content-Transfer-Encoding")) == "base64" {
		return io.ReadAll(base64.NewDecoder(base64.StdEncoding, part))
	}
	return io.ReadAll(part)
}

func bare(value string) string {
	value, _, _ = strings.Cut(value, ";")
	return strings.ToLower(strings.TrimSpace(value))
}

// Marshal joins parts into a multipart/mixed body and gives its Content-Type.
// The boundary is short, to keep a report within one UDP datagram.
func Marshal(parts ...Part) (contentType string, body []byte) {
	delimiter := "--mc"
	holdsDelimiter := func(p Part) bool { return bytes.Contains(p.Body, []byte(delimiter)) }
	for n := 0; slices.ContainsFunc(parts, holdsDelimiter); n++ {
		delimiter = "--m" + strconv.Itoa(n) + "c"
	}
	for _, p := range parts {
		body = fmt.Appendf(body, "%s\r\nContent-Type: %s\r\n", delimiter, p.Type)
		if p.Disposition != "" {
			body = fmt.Appendf(body, "Content-Disposition: %s\r\n", p.Disposition)
		}
		body = fmt.Appendf(body, "\r\n%s\r\n", p.Body)
	}
	return Mixed + ";boundary=" + delimiter[2:], append(body, delimiter+"--\r\n"...)
}
