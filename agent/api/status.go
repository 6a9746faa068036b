package api

import (
	"time"

	"mbmsd/agent/mcptt"
	"mbmsd/modem"
)

// Status is everything the daemon knows, and why things are as they are.
type Status struct {
	Version    string           `json:"version"`
	Config     string           `json:"config"` // the configuration's path
	User       mcptt.URI        `json:"user"`
	Modem      ModemStatus      `json:"modem"`
	Link       LinkStatus       `json:"link"`
	Signalling SignallingStatus `json:"signalling"`
	Bearers    []BearerStatus   `json:"bearers"`
	Sessions   []SessionStatus  `json:"sessions"`
	Keys       *KeyStatus       `json:"keys,omitempty"`     // absent without [security]
	Location   *LocationStatus  `json:"location,omitempty"` // absent until the server configures it
	Tap        *TapStatus       `json:"tap,omitempty"`      // absent without [modem.tap]
	// Warnings tell of what needs a person: a full disk, keys running out, a refused reload.
	Warnings []string `json:"warnings"`
	// Counters count drops, refusals and reports since the start, by snake_case name.
	Counters map[string]uint64 `json:"counters"`
	Process  ProcessStatus     `json:"process"`
}

// ModemStatus describes the modem and the radio around it.
type ModemStatus struct {
	Ready        bool         `json:"ready"`
	Reason       string       `json:"reason,omitempty"` // why it is not ready
	Driver       string       `json:"driver"`
	Device       string       `json:"device"`
	Manufacturer string       `json:"manufacturer,omitempty"`
	Model        string       `json:"model,omitempty"`
	Revision     string       `json:"revision,omitempty"`
	Capabilities Capabilities `json:"capabilities"`
	Coverage     string       `json:"coverage"` // unknown, no-service, unicast-only or mbms
	PLMN         string       `json:"plmn,omitempty"`
	CellID       *uint32      `json:"cell_id,omitempty"`
	TAC          *uint16      `json:"tac,omitempty"`
	// ServiceAreas is null if the modem cannot tell, and empty if there is none.
	ServiceAreas []modem.SAI `json:"service_areas"`
	MBSFNAreas   []MBSFNArea `json:"mbsfn_areas"`
}

// Capabilities says "yes", "no" or "unknown" of each thing a modem may offer.
type Capabilities struct {
	Activation       string `json:"activation"`
	ServiceAreas     string `json:"service_areas"`
	Quality          string `json:"quality"`
	SuspensionNotice string `json:"suspension_notice"`
	MaxActive        int    `json:"max_active,omitempty"`
}

// MBSFNArea is one of the cell's MBSFN areas.
type MBSFNArea struct {
	ID  modem.MBSFNArea `json:"id"`
	SNR *float32        `json:"snr_db,omitempty"`
}

// LinkStatus describes the network link that carries MBMS packets.
type LinkStatus struct {
	Name   string `json:"name"`
	Up     bool   `json:"up"`
	Reason string `json:"reason,omitempty"` // why it is not up
}

// SignallingStatus says whether reports can reach the server.
type SignallingStatus struct {
	Mode   SignallingMode `json:"mode"`
	Up     bool           `json:"up"`
	Reason string         `json:"reason,omitempty"` // why it is not up
	// Owed counts the statuses that the server has yet to acknowledge.
	Owed      int    `json:"owed"`
	LastError string `json:"last_error,omitempty"` // of the latest report, if it failed
}

// SignallingMode says who carries SIP.
type SignallingMode string

// The values of SignallingMode.
const (
	ModeUserAgent SignallingMode = "user-agent"
	ModeAttached  SignallingMode = "attached"
)

// BearerStatus describes one announced or configured bearer.
type BearerStatus struct {
	TMGI         modem.TMGI  `json:"tmgi"`
	Server       mcptt.URI   `json:"server"`
	Configured   bool        `json:"configured"` // from the configuration, not announced
	QCI          uint8       `json:"qci,omitempty"`
	ServiceAreas []modem.SAI `json:"service_areas"`
	InArea       bool        `json:"in_area"`
	Needed       bool        `json:"needed"`
	Active       bool        `json:"active"`
	GPMS         string      `json:"gpms,omitempty"` // address:port; absent on a media-only bearer
	Joined       bool        `json:"joined"`         // of the GPMS
	Listening    bool        `json:"listening"`
	Reason       string      `json:"reason"`
	Reported     Reported    `json:"reported"`
	Suspending   bool        `json:"suspending"`
	SNR          *float32    `json:"snr_db,omitempty"`
	Protected    bool        `json:"protected"`
	KeyID        string      `json:"key_id,omitempty"` // 8 hex digits; names the key, reveals nothing of it
	CSID         *uint8      `json:"cs_id,omitempty"`  // once a packet has settled it
}

// Reported is what the server has acknowledged.
type Reported string

// The values of Reported.
const (
	ReportedListening    Reported = "listening"
	ReportedNotListening Reported = "not-listening" // also when nothing was ever reported
	ReportedUnsure       Reported = "unsure"        // a report is under way or went unanswered
)

// Path is how a session's voice arrives.
type Path string

// The values of Path.
const (
	Unicast   Path = "unicast"
	Broadcast Path = "broadcast"
)

// SessionStatus describes one group session.
type SessionStatus struct {
	Group     mcptt.URI `json:"group"`
	SessionID mcptt.URI `json:"session_id"`
	Standing  bool      `json:"standing"` // from the configuration, not a call client
	Path      Path      `json:"path"`
	Reason    string    `json:"reason"`
	// UnicastNeeded is false once the server has acknowledged "listening", until
	// reception ends or a suspension is announced.
	UnicastNeeded bool        `json:"unicast_needed"`
	Reported      Reported    `json:"reported"`
	TMGI          *modem.TMGI `json:"tmgi,omitempty"`  // while mapped
	Media         string      `json:"media,omitempty"` // address:port, while mapped
	Floor         string      `json:"floor,omitempty"` // likewise, if not shared with the media
	Joined        bool        `json:"joined"`
	Traffic       Traffic     `json:"traffic"`
}

// Traffic counts a session's packets since it was joined.
type Traffic struct {
	Broadcast  uint64  `json:"broadcast"` // received on that path
	Unicast    uint64  `json:"unicast"`
	Delivered  uint64  `json:"delivered"`
	Duplicates uint64  `json:"duplicates"`
	Echoes     uint64  `json:"echoes"` // the user's own voice
	Lost       uint64  `json:"lost"`   // RTP that neither path brought
	JitterMS   float64 `json:"jitter_ms"`
}

// KeyStatus describes the KMS key sets.
type KeyStatus struct {
	Usable     bool       `json:"usable"`
	Reason     string     `json:"reason,omitempty"` // why not
	KeySets    int        `json:"key_sets"`
	ValidUntil *time.Time `json:"valid_until,omitempty"`
}

// LocationStatus describes the server's location reporting configuration.
type LocationStatus struct {
	Triggers []string `json:"triggers"`
	Unserved []string `json:"unserved"` // triggers that the daemon cannot evaluate, each with the reason
}

// TapStatus says what the MAC tap sees.
type TapStatus struct {
	Format          string   `json:"format"`
	Path            string   `json:"path"`
	Open            bool     `json:"open"`
	Reason          string   `json:"reason,omitempty"` // why it is not open
	MCCH            uint64   `json:"mcch"`             // messages decoded
	Scheduling      uint64   `json:"scheduling"`       // likewise
	Notices         uint64   `json:"notices"`
	Dropped         uint64   `json:"dropped"`
	UnknownVersions []string `json:"unknown_versions"`
}

// ProcessStatus shows what the daemon itself uses.
type ProcessStatus struct {
	PID         int    `json:"pid"`
	Goroutines  int    `json:"goroutines"`
	HeapBytes   uint64 `json:"heap_bytes"`
	Allocations uint64 `json:"allocations"` // heap objects since the start
}
