// Package location reads and writes the location information body of TS 24.379
// annex F.3: a server's Configuration or Request, and a client's Report.
//
// Reading goes by local names in any case and order, since peers depart from
// the schema. Writing follows the schema.
package location

import (
	"bytes"
	"encoding/xml"
	"errors"
	"fmt"
	"strings"

	"mbmsd/agent/mcptt/text"
)

// ContentType is the body's media type.
const ContentType = "application/vnd.3gpp.mcptt-location-info+xml"

// Limits on a body.
const (
	MaxTriggers = 512
	MaxIDLength = 256 // of a trigger or request id, in octets
)

// Info is a body. Exactly one field is set.
type Info struct {
	Configuration *Configuration
	Request       *Request
	Report        *Report
}

// Request asks for a report at once.
type Request struct {
	ID string // may be empty
}

// Parse reads a body.
func Parse(data []byte) (Info, error) {
	info, err := parse(data)
	if err != nil {
		return Info{}, fmt.Errorf("location-info: %w", err)
	}
	return info, nil
}

func parse(data []byte) (info Info, err error) {
	var root node
	if err := text.UnmarshalXML(data, &root); err != nil {
		return info, err
	}
	if !root.is("location-info") {
		return info, fmt.Errorf("the root element is %.40q", root.XMLName.Local)
	}
	for _, n := range root.Children {
		switch {
		case n.is("Configuration"):
			info.Configuration, err = parseConfiguration(n)
		case n.is("Request"):
			info.Request = &Request{ID: n.attr("RequestId")}
			err = checkIDs(info.Request.ID)
		case n.is("Report"):
			info.Report, err = parseReport(n)
		default:
			continue
		}
		return info, err
	}
	return info, errors.New("no Configuration, Request or Report")
}

func checkIDs(ids ...string) error {
	if len(ids) > MaxTriggers {
		return fmt.Errorf("%d triggers: the limit is %d", len(ids), MaxTriggers)
	}
	for _, id := range ids {
		if len(id) > MaxIDLength {
			return fmt.Errorf("id of %d octets: the limit is %d", len(id), MaxIDLength)
		}
	}
	return nil
}

// Marshal writes the body.
func (r Request) Marshal() []byte {
	return document(element("Request", attribute("RequestId", r.ID), ""))
}

// node is an element as read.
type node struct {
	XMLName  xml.Name
	Attrs    []xml.Attr `xml:",any,attr"`
	Text     string     `xml:",chardata"`
	Children []node     `xml:",any"`
}

func (n node) is(name string) bool { return strings.EqualFold(n.XMLName.Local, name) }

func (n node) value() string { return strings.TrimSpace(n.Text) }

func (n node) attr(name string) string {
	for _, a := range n.Attrs {
		if strings.EqualFold(a.Name.Local, name) {
			return a.Value
		}
	}
	return ""
}

// child gives the first child of that name, or the zero node.
func (n node) child(name string) node {
	for _, c := range n.Children {
		if c.is(name) {
			return c
		}
	}
	return node{}
}

func (n node) has(name string) bool { return n.child(name).is(name) }

// Bodies are written by hand, which keeps them short enough for a datagram.

func document(content string) []byte {
	return []byte(element("location-info", attribute("xmlns", "urn:3gpp:ns:mcpttLocationInfo:1.0"), content))
}

func element(name, attributes, content string) string {
	if content == "" {
		return "<" + name + attributes + "/>"
	}
	return "<" + name + attributes + ">" + content + "</" + name + ">"
}

// optional leaves out an element that would be empty.
func optional(name, content string) string {
	if content == "" {
		return ""
	}
	return element(name, "", content)
}

func attribute(name, value string) string { return " " + name + `="` + escape(value) + `"` }

func escape(s string) string {
	var b bytes.Buffer
	_ = xml.EscapeText(&b, []byte(s)) // A Buffer takes every write.
	return b.String()
}
