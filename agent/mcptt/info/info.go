// Package info reads and writes the parts of the MCPTT information body
// (TS 24.379 F.1) that MBMS signalling and registration use.
package info

import (
	"bytes"
	"encoding/xml"
	"errors"
	"fmt"
	"strings"

	"mbmsd/agent/mcptt"
	"mbmsd/agent/mcptt/text"
)

// ContentType is the body's media type.
const ContentType = "application/vnd.3gpp.mcptt-info+xml"

// ErrProtected is wrapped by the error for an encrypted value that cannot be read.
var ErrProtected = errors.New("unable to decrypt XML content")

// Cipher protects the content of an element whose type is "Encrypted".
type Cipher interface {
	// Seal turns XML content into an EncryptedData element.
	Seal(content []byte) []byte
	// Open is the reverse of Seal.
	Open(encrypted []byte) ([]byte, error)
}

// Info holds the values of a body. An empty one is absent.
type Info struct {
	AccessToken string
	RequestURI  mcptt.URI // the MCPTT ID of the user whom the message concerns
	ClientID    string
}

// element is a value in a child, or encrypted. Some peers leave out the child.
type element struct {
	Type   string `xml:"type,attr"`
	URI    string `xml:"mcpttURI"`
	String string `xml:"mcpttString"`
	Text   string `xml:",chardata"`
	Inner  []byte `xml:",innerxml"`
}

// Parse reads a body, in any namespace. The cipher may be nil.
func Parse(data []byte, cipher Cipher) (Info, error) {
	var doc struct {
		XMLName     xml.Name `xml:"mcpttinfo"`
		AccessToken element  `xml:"mcptt-Params>mcptt-access-token"`
		RequestURI  element  `xml:"mcptt-Params>mcptt-request-uri"`
		ClientID    element  `xml:"mcptt-Params>mcptt-client-id"`
	}
	if err := text.UnmarshalXML(data, &doc); err != nil {
		return Info{}, fmt.Errorf("mcptt-info: %w", err)
	}
	var values [3]string
	for i, e := range []element{doc.AccessToken, doc.RequestURI, doc.ClientID} {
		if strings.EqualFold(strings.TrimSpace(e.Type), "Encrypted") {
			var err error
			if e, err = e.open(cipher); err != nil {
				return Info{}, fmt.Errorf("mcptt-info: %w: %w", ErrProtected, err)
			}
		}
		values[i] = strings.TrimSpace(e.URI + e.String + e.Text)
	}
	info := Info{AccessToken: values[0], ClientID: values[2]}
	if values[1] != "" {
		var err error
		if info.RequestURI, err = mcptt.ParseURI(values[1]); err != nil {
			return Info{}, fmt.Errorf("mcptt-info: mcptt-request-uri: %w", err)
		}
	}
	return info, nil
}

func (e element) open(cipher Cipher) (plain element, err error) {
	if cipher == nil {
		return plain, errors.New("there is no CSK")
	}
	content, err := cipher.Open(e.Inner)
	if err != nil {
		return plain, err
	}
	err = text.UnmarshalXML(fmt.Appendf(nil, "<e>%s</e>", content), &plain)
	return plain, err
}

// Marshal writes the body, its values encrypted unless cipher is nil.
func (i Info) Marshal(cipher Cipher) []byte {
	body := []byte(`<mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>`)
	for _, e := range []struct{ name, child, value string }{
		{"mcptt-access-token", "mcpttString", i.AccessToken},
		{"mcptt-request-uri", "mcpttURI", string(i.RequestURI)},
		{"mcptt-client-id", "mcpttString", i.ClientID},
	} {
		if e.value == "" {
			continue
		}
		var value bytes.Buffer
		_ = xml.EscapeText(&value, []byte(e.value)) // A Buffer takes every write.
		protection, content := "Normal", fmt.Appendf(nil, "<%s>%s</%[1]s>", e.child, &value)
		if cipher != nil {
			protection, content = "Encrypted", cipher.Seal(content)
		}
		body = fmt.Appendf(body, `<%s type="%s">%s</%[1]s>`, e.name, protection, content)
	}
	return append(body, "</mcptt-Params></mcpttinfo>"...)
}
