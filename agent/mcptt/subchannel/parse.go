package subchannel

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"net/netip"
	"strings"

	"mbmsd/agent/mcptt"
	"mbmsd/agent/mcptt/rtcpapp"
	"mbmsd/modem"
)

// ErrOther says that a packet is well formed but none of this package's
// messages: other RTCP, another protocol, or a subtype of a later release.
var ErrOther = errors.New("not a known MBMS subchannel control message")

// Parse reads one unprotected packet; rtcpapp.Packets finds them in a datagram.
func Parse(packet []byte) (Message, error) {
	p, err := rtcpapp.Parse(packet)
	switch {
	case errors.Is(err, rtcpapp.ErrNotAPP):
		return nil, ErrOther
	case err != nil:
		return nil, err
	}
	return FromPacket(p)
}

// FromPacket is Parse for a packet whose framing has been read already.
func FromPacket(p rtcpapp.Packet) (m Message, err error) {
	if !p.Name.IsSubchannelControl() {
		return nil, ErrOther
	}
	var group mcptt.URI
	switch p.Subtype {
	case subtypeMap:
		m, err = parseMap(p)
	case subtypeUnmap:
		group, err = parseGroup(p)
		m = Unmap{group}
	case subtypePaging:
		group, err = parseGroup(p)
		m = Paging{group}
	case subtypeBearerAnnouncement:
		m, err = parseBearerAnnouncement(p)
	default:
		return nil, ErrOther
	}
	if err != nil {
		return nil, fmt.Errorf("read %s: %w", messageName(p.Subtype), err)
	}
	return m, nil
}

var errNoTMGI = errors.New("no TMGI field")

func parseGroup(p rtcpapp.Packet) (mcptt.URI, error) {
	value, found := p.Field(fieldGroup)
	if !found {
		value, found = p.Field(fieldOldGroup)
	}
	if !found {
		return "", errors.New("no MCPTT Group ID field")
	}
	// A sender may have counted the padding in the length.
	return mcptt.ParseURI(strings.TrimRight(string(value), "\x00"))
}

func parseMap(p rtcpapp.Packet) (m Map, err error) {
	if m.Group, err = parseGroup(p); err != nil {
		return m, err
	}
	value, found := p.Field(fieldTMGI)
	if !found {
		return m, errNoTMGI
	}
	if m.TMGI, err = modem.TMGIFromBytes(value); err != nil {
		return m, err
	}
	if value, found = p.Field(fieldSubchannel); !found {
		return m, errors.New("no MBMS Subchannel field")
	}
	if err := m.readSubchannel(value); err != nil {
		return m, err
	}
	return m, m.check()
}

func (m *Map) readSubchannel(b []byte) error {
	if len(b) < 2 {
		return fmt.Errorf("MBMS Subchannel field of %d octets is too short", len(b))
	}
	m.AudioLine, m.FloorLine = b[0]>>4, b[0]&0xF
	ports := []*uint16{&m.FloorPort, &m.MediaPort}
	if m.FloorLine == 0 {
		ports = ports[1:]
	}
	version := b[1] >> 4
	if version > 1 {
		return fmt.Errorf("IP version %d is reserved: want 0 (IPv4) or 1 (IPv6)", version)
	}
	if want := 2 + 4*len(ports) + [...]int{4, 16}[version]; len(b) != want {
		return fmt.Errorf("MBMS Subchannel field of %d octets: want %d", len(b), want)
	}
	b = b[2:]
	for _, port := range ports {
		number := binary.BigEndian.Uint32(b)
		if number > math.MaxUint16 {
			return fmt.Errorf("port %d is out of range", number)
		}
		*port, b = uint16(number), b[4:]
	}
	m.Address, _ = netip.AddrFromSlice(b)
	return nil
}

func parseBearerAnnouncement(p rtcpapp.Packet) (a BearerAnnouncement, err error) {
	named := false
	for id, value := range p.Fields() {
		if id != fieldTMGI {
			continue
		}
		tmgi, err := modem.TMGIFromBytes(value)
		switch {
		case err != nil:
			return a, err
		case !named:
			a.TMGI, named = tmgi, true
		case len(a.Alternatives) == MaxAlternatives:
			return a, errAlternatives
		default:
			a.Alternatives = append(a.Alternatives, tmgi)
		}
	}
	if !named {
		return a, errNoTMGI
	}
	// A reserved state says nothing that we could act on.
	if state, _ := p.Field(fieldMonitoring); len(state) > 0 && state[0] <= 1 {
		a.Monitoring = [...]Monitoring{MonitoringInactive, MonitoringActive}[state[0]]
	}
	return a, nil
}

var errAlternatives = fmt.Errorf("more than the limit of %d alternative TMGIs", MaxAlternatives)
