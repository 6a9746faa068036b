// Package sdp reads and writes the session description that comes with an MBMS
// bearer announcement (TS 24.379 14.2.2.2).
package sdp

import (
	"fmt"
	"net/netip"

	"mbmsd/agent/mcptt"
)

// ContentType names the body.
const ContentType = "application/sdp"

// Limits of a description.
const (
	MaxSize    = 64 << 10
	MaxLines   = 64 // m= lines
	MaxFilters = 64 // a=source-filter attributes at one level
)

// placeholderPort stands where a Map Group To Bearer message will give the port.
const placeholderPort = 9

// Description is what a receiver needs from the SDP.
type Description struct{ Lines []Line }

// Kind is a line's media type.
type Kind uint8

// The values of Kind.
const (
	Other Kind = iota
	Audio
	Application
)

func (k Kind) String() string { return [...]string{"other", "audio", "application"}[k] }

// Line is one m= line, with what it inherits from the session level.
type Line struct {
	Kind Kind
	// Subchannel is valid if the line has a multicast address and a real port.
	// Its Source comes from Filters.
	Subchannel mcptt.Subchannel
	Filters    []Filter
	// Protected says that key management applies to the line. MIKEY is then its
	// message, or empty if that is undecodable or of another protocol.
	Protected bool
	MIKEY     []byte
}

// Filter limits a group to one sender (RFC 4570).
type Filter struct {
	Group  netip.Addr // the zero value stands for every group of Source's family
	Source netip.Addr
}

// GPMS gives the line of the general purpose subchannel. Numbers count all m=
// lines from 1. The specification names no base, so if that line will not do,
// the only application line with a multicast address is taken.
func (d *Description) GPMS(number int) (Line, error) {
	var candidates []Line
	for i, line := range d.Lines {
		if line.Kind != Application || !line.Subchannel.IsValid() {
			continue
		}
		if i+1 == number {
			return line, nil
		}
		candidates = append(candidates, line)
	}
	if len(candidates) != 1 {
		return Line{}, fmt.Errorf("find the general purpose subchannel: SDP media line %d is not an application line with a multicast address and port, and %d others are",
			number, len(candidates))
	}
	return candidates[0], nil
}

// Source gives the only sender of a group that is mapped to a line, counted
// from 1, or the zero Addr if any sender will do.
func (d *Description) Source(lineNumber int, group netip.Addr) netip.Addr {
	if lineNumber < 1 || lineNumber > len(d.Lines) {
		return netip.Addr{}
	}
	return d.Lines[lineNumber-1].source(group)
}

// source lets every sender in where the filters name several: a Subchannel has
// room for one, and choosing would silence the rest.
func (l Line) source(group netip.Addr) (source netip.Addr) {
	for _, f := range l.Filters {
		if f.Group != group && (f.Group.IsValid() || f.Source.Is4() != group.Is4()) {
			continue
		}
		if source.IsValid() && source != f.Source {
			return netip.Addr{}
		}
		source = f.Source
	}
	return source
}
