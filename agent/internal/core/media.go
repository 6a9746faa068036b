package core

import (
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

func (m *Media) secretOf(line sdp.Line) *Secret {
	i := slices.IndexFunc(m.Secrets, func(s *Secret) bool { return s.sameMessage(Secret{Message: line.MIKEY}) })
	if i < 0 || !line.Protected {
		return nil
	}
	return m.Secrets[i]
}
