package subchannel

import (
	"encoding/binary"
	"fmt"

	"mbmsd/agent/mcptt"
	"mbmsd/agent/mcptt/rtcpapp"
)

// Sender holds the choices of whoever writes messages. Apart from the SSRC,
// the zero value writes what current releases do.
type Sender struct {
	SSRC mcptt.SSRC
	// Early uses the name MCCP and the group field id from before V13.3.0.
	Early bool
	// BareAnnouncement leaves the SSRC out of a BearerAnnouncement.
	BareAnnouncement bool
}

// Encode gives a message as one packet. It refuses what Parse would.
func (s Sender) Encode(m Message) ([]byte, error) {
	subtype, fields, err := m.encode()
	if err != nil {
		return nil, fmt.Errorf("build %s: %w", messageName(subtype), err)
	}
	header := rtcpapp.Header{Subtype: subtype, SSRC: s.SSRC, Name: rtcpapp.MCMC}
	header.NoSSRC = s.BareAnnouncement && subtype == subtypeBearerAnnouncement
	if s.Early {
		header.Name = rtcpapp.MCCP
		if fields[0].ID == fieldGroup {
			fields[0].ID = fieldOldGroup
		}
	}
	return rtcpapp.Append(nil, header, fields...)
}

func groupFirst(subtype uint8, group mcptt.URI, others ...rtcpapp.Field) (uint8, []rtcpapp.Field, error) {
	_, err := mcptt.ParseURI(string(group))
	return subtype, append([]rtcpapp.Field{{ID: fieldGroup, Value: []byte(group)}}, others...), err
}

func (m Unmap) encode() (uint8, []rtcpapp.Field, error)  { return groupFirst(subtypeUnmap, m.Group) }
func (m Paging) encode() (uint8, []rtcpapp.Field, error) { return groupFirst(subtypePaging, m.Group) }

func (m Map) encode() (uint8, []rtcpapp.Field, error) {
	if err := m.check(); err != nil {
		return subtypeMap, nil, err
	}
	b := []byte{m.AudioLine<<4 | m.FloorLine, 0}
	if m.Address.Is6() {
		b[1] = 1 << 4
	}
	if m.FloorLine != 0 {
		b = binary.BigEndian.AppendUint32(b, uint32(m.FloorPort))
	}
	b = append(binary.BigEndian.AppendUint32(b, uint32(m.MediaPort)), m.Address.AsSlice()...)
	return groupFirst(subtypeMap, m.Group, rtcpapp.Field{ID: fieldTMGI, Value: m.TMGI.Bytes()}, rtcpapp.Field{ID: fieldSubchannel, Value: b})
}

func (a BearerAnnouncement) encode() (uint8, []rtcpapp.Field, error) {
	if len(a.Alternatives) > MaxAlternatives {
		return subtypeBearerAnnouncement, nil, errAlternatives
	}
	fields := []rtcpapp.Field{{ID: fieldTMGI, Value: a.TMGI.Bytes()}}
	for _, tmgi := range a.Alternatives {
		fields = append(fields, rtcpapp.Field{ID: fieldTMGI, Value: tmgi.Bytes()})
	}
	switch a.Monitoring {
	case MonitoringActive:
		fields = append(fields, rtcpapp.Field{ID: fieldMonitoring, Value: []byte{1}})
	case MonitoringInactive:
		fields = append(fields, rtcpapp.Field{ID: fieldMonitoring, Value: []byte{0}})
	}
	return subtypeBearerAnnouncement, fields, nil
}
