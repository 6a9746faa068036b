package store

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"hash/crc32"
	"slices"
	"time"

	"mbmsd/agent/internal/core"
	"mbmsd/agent/internal/locate"
	"mbmsd/agent/mcptt"
	"mbmsd/agent/mcptt/usage"
	"mbmsd/modem"
)

// format numbers the layout below. testdata holds a file of each released
// format, which every later version must open whole.
const format = 1

type file struct {
	Format int             `json:"format"`
	CRC32  uint32          `json:"crc32"` // of State, as written
	State  json.RawMessage `json:"state"`
}

// state holds keys only inside the I_MESSAGEs that brought them.
type state struct {
	User     mcptt.URI      `json:"user"`
	Bearers  []bearer       `json:"bearers,omitempty"`
	SDP      [][]byte       `json:"sdp,omitempty"`
	MuSiKs   []musik        `json:"musiks,omitempty"`
	Claims   []claim        `json:"claims,omitempty"`
	Location *locate.Stored `json:"location,omitempty"`
}

type bearer struct {
	TMGI             modem.TMGI    `json:"tmgi"`
	Server           mcptt.URI     `json:"server"`
	QCI              uint8         `json:"qci,omitempty"`
	Frequency        *modem.EARFCN `json:"frequency,omitempty"`
	Areas            []modem.SAI   `json:"areas"`
	GPMS             int           `json:"gpms,omitempty"`
	ReportSuspension bool          `json:"report_suspension"`
	ROHC             bool          `json:"rohc,omitempty"`
	SDP              int           `json:"sdp,omitempty"` // its place in state.SDP, from 1
	Received         time.Time     `json:"received,omitzero"`
}

type musik struct {
	Groups  []mcptt.URI `json:"groups"` // "" stands for the default
	Message []byte      `json:"message"`
}

type claim struct {
	Server  mcptt.URI  `json:"server"`
	TMGI    modem.TMGI `json:"tmgi"`
	Session mcptt.URI  `json:"session,omitempty"`
}

func encode(user mcptt.URI, stored core.Stored) ([]byte, error) {
	s := state{User: user, Location: stored.Location}
	for _, b := range stored.Bearers {
		s.addBearer(b)
	}
	for _, m := range stored.MuSiKs {
		s.addMuSiK(m)
	}
	for _, c := range stored.Claims {
		s.Claims = append(s.Claims, claim(c))
	}
	body, err := json.Marshal(s)
	if err != nil {
		return nil, err
	}
	data, err := json.Marshal(file{Format: format, CRC32: crc32.ChecksumIEEE(body), State: body})
	if len(data) >= MaxSize {
		return nil, fmt.Errorf("%d octets: the limit is %d", len(data), MaxSize)
	}
	return append(data, '\n'), err
}

func (s *state) addBearer(b core.StoredBearer) {
	entry := bearer{
		TMGI: b.TMGI, Server: b.Server, QCI: b.QCI, Areas: b.Areas, GPMS: b.GPMS,
		ReportSuspension: b.ReportSuspension, ROHC: b.ROHC, Received: b.Received.UTC(),
	}
	if b.HasFrequency {
		entry.Frequency = &b.Frequency
	}
	if b.Media != nil {
		entry.SDP = 1 + slices.IndexFunc(s.SDP, func(text []byte) bool { return bytes.Equal(text, b.Media.Text) })
		if entry.SDP == 0 {
			s.SDP = append(s.SDP, b.Media.Text)
			entry.SDP = len(s.SDP)
		}
	}
	s.Bearers = append(s.Bearers, entry)
}

func (s *state) addMuSiK(m core.StoredMuSiK) {
	i := slices.IndexFunc(s.MuSiKs, func(held musik) bool { return bytes.Equal(held.Message, m.Secret.Message) })
	if i < 0 {
		i, s.MuSiKs = len(s.MuSiKs), append(s.MuSiKs, musik{Message: m.Secret.Message})
	}
	s.MuSiKs[i].Groups = append(s.MuSiKs[i].Groups, m.Group)
}

func decode(user mcptt.URI, data []byte) (core.Stored, error) {
	var f file
	var s state
	if err := json.Unmarshal(data, &f); err != nil {
		return core.Stored{}, fmt.Errorf("damaged: %w", err)
	}
	if f.Format != format {
		return core.Stored{}, fmt.Errorf("it has format %d, and this version reads %d", f.Format, format)
	}
	if crc32.ChecksumIEEE(f.State) != f.CRC32 {
		return core.Stored{}, errors.New("damaged: its checksum is wrong")
	}
	if err := json.Unmarshal(f.State, &s); err != nil {
		return core.Stored{}, fmt.Errorf("damaged: %w", err)
	}
	if s.User != user {
		return core.Stored{}, errors.New("it belongs to another user")
	}
	return s.stored()
}

func (s state) stored() (stored core.Stored, err error) {
	media := make([]*core.Media, 1+len(s.SDP))
	for i, text := range s.SDP {
		if media[1+i], err = core.ParseMedia(text); err != nil {
			return core.Stored{}, err
		}
	}
	for _, b := range s.Bearers {
		if b.SDP < 0 || b.SDP >= len(media) {
			return core.Stored{}, fmt.Errorf("damaged: bearer %s has no SDP %d", b.TMGI, b.SDP)
		}
		a := usage.Announcement{TMGI: b.TMGI, QCI: b.QCI, Areas: b.Areas, GPMS: b.GPMS, ReportSuspension: b.ReportSuspension, ROHC: b.ROHC}
		if b.Frequency != nil {
			a.Frequency, a.HasFrequency = *b.Frequency, true
		}
		stored.Bearers = append(stored.Bearers, core.StoredBearer{Announcement: a, Server: b.Server, Media: media[b.SDP], Received: b.Received})
	}
	for _, m := range s.MuSiKs {
		secret := &core.Secret{Message: m.Message, MuSiK: true}
		for _, group := range m.Groups {
			stored.MuSiKs = append(stored.MuSiKs, core.StoredMuSiK{Group: group, Secret: secret})
		}
	}
	for _, c := range s.Claims {
		stored.Claims = append(stored.Claims, core.Claim(c))
	}
	stored.Location = s.Location
	return stored, nil
}
