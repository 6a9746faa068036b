package core

import (
	"bytes"
	"slices"

	"mbmsd/agent/mcptt/sdp"
)

// Media is the SDP body of an announcement.
type Media struct {
	Text        []byte
	Description *sdp.Description
	// Secrets has an entry for each I_MESSAGE on a line that could be a general
	// purpose subchannel. Opening them is the caller's work.
	Secrets []*Secret
}

// ParseMedia reads an SDP body, and leaves its Secrets locked.
func ParseMedia(text []byte) (*Media, error) {
	description, err := sdp.Parse(text)
	if err != nil {
		return nil, err
	}
	m := &Media{Text: text, Description: description}
	for _, line := range description.Lines {
		if line.Protected && line.Kind == sdp.Application && line.Subchannel.IsValid() && m.secretOf(line) == nil {
			m.Secrets = append(m.Secrets, &Secret{Message: line.MIKEY})
		}
	}
	return m, nil
}

// makeRoom checks that a message's SDP fits beside that of the bearers that it
// does not list. A text that is held already is shared, and so takes no room.
func (c *Core) makeRoom(e Announced) error {
	if e.Media == nil {
		return nil
	}
	listed, counted := map[*bearer]bool{}, map[*sdp.Description]bool{}
	for _, a := range e.Announcements {
		listed[c.find(a.TMGI)] = true
	}
	size := len(e.Media.Text)
	for _, b := range c.bearers {
		switch {
		case b.media == nil || counted[b.media.Description]:
		case bytes.Equal(b.media.Text, e.Media.Text):
			e.Media.Text, e.Media.Description = b.media.Text, b.media.Description
			return nil
		case !listed[b]:
			size, counted[b.media.Description] = size+len(b.media.Text), true
		}
	}
	if size > MaxSDP {
		return limitError("octets of SDP for all bearers", MaxSDP)
	}
	return nil
}

func (m *Media) secretOf(line sdp.Line) *Secret {
	i := slices.IndexFunc(m.Secrets, func(s *Secret) bool { return s.sameMessage(Secret{Message: line.MIKEY}) })
	if i < 0 || !line.Protected {
		return nil
	}
	return m.Secrets[i]
}
