// Package subchannel reads and writes the MBMS subchannel control messages of
// TS 24.380 8.4.
package subchannel

import (
	"errors"
	"fmt"
	"net/netip"

	"mbmsd/agent/mcptt"
	"mbmsd/agent/mcptt/rtcpapp"
	"mbmsd/modem"
)

// Limits of a message.
const (
	MaxLine         = 15 // an SDP line number takes four bits
	MaxAlternatives = 32
)

const (
	subtypeMap = iota
	subtypeUnmap
	subtypePaging
	subtypeBearerAnnouncement
)

const (
	fieldSubchannel rtcpapp.FieldID = 0
	fieldTMGI       rtcpapp.FieldID = 1
	fieldGroup      rtcpapp.FieldID = 2
	fieldMonitoring rtcpapp.FieldID = 3
	fieldOldGroup   rtcpapp.FieldID = 3 // before V13.3.0
)

// Message is a Map, Unmap, Paging or BearerAnnouncement.
type Message interface {
	encode() (subtype uint8, fields []rtcpapp.Field, err error)
}

// Map is Map Group To Bearer: where a group's conversation is broadcast.
type Map struct {
	Group mcptt.URI
	TMGI  modem.TMGI
	// AudioLine and FloorLine count m= lines in the SDP of the general purpose
	// subchannel that the Map came on. With FloorLine 0, floor control shares
	// the media port and FloorPort is 0.
	AudioLine, FloorLine uint8
	Address              netip.Addr
	MediaPort, FloorPort uint16
}

// Unmap is Unmap Group To Bearer: a group's conversation has left the bearer.
type Unmap struct{ Group mcptt.URI }

// Paging is Application Paging: a group's conversation is moving to unicast.
type Paging struct{ Group mcptt.URI }

// BearerAnnouncement asks for a listening status report on a bearer.
type BearerAnnouncement struct {
	TMGI         modem.TMGI
	Alternatives []modem.TMGI
	Monitoring   Monitoring
}

// Monitoring says whether the server wants a bearer monitored.
type Monitoring uint8

// The values of Monitoring.
const (
	MonitoringUnstated Monitoring = iota
	MonitoringActive
	MonitoringInactive
)

func (m Monitoring) String() string { return [...]string{"unstated", "active", "inactive"}[m] }

func (m Map) check() error {
	switch {
	case !m.Address.IsMulticast() || m.Address.Is4In6() || m.Address.Zone() != "":
		return fmt.Errorf("%s is not a multicast address", m.Address)
	case max(m.AudioLine, m.FloorLine) > MaxLine:
		return fmt.Errorf("m-line number %d: the limit is %d", max(m.AudioLine, m.FloorLine), MaxLine)
	case m.MediaPort == 0:
		return errors.New("the media port is 0")
	case (m.FloorLine == 0) != (m.FloorPort == 0):
		return fmt.Errorf("floor m-line %d with floor port %d: want both or neither to be 0", m.FloorLine, m.FloorPort)
	}
	return nil
}

func messageName(subtype uint8) string {
	return [...]string{"Map Group To Bearer", "Unmap Group To Bearer", "Application Paging", "Bearer Announcement"}[subtype]
}
