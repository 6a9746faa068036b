// Package api is mbmsd's varlink interface: its types, and a Go client for it.
package api

import (
	_ "embed" // for Description

	"mbmsd/agent/mcptt"
	"mbmsd/modem"
)

// DefaultSocket is where the daemon listens unless configured otherwise.
const DefaultSocket = "/run/mbmsd/mbmsd.sock"

// Interface is the name of the varlink interface.
const Interface = "org.mbmsd.daemon"

// Description is the interface in varlink's definition language.
//
//go:embed org.mbmsd.daemon.varlink
var Description string

// Session is a group session that the user takes part in. SessionID identifies it.
type Session struct {
	Group     mcptt.URI `json:"group"`
	SessionID mcptt.URI `json:"session_id"`
	// Deliver lists the address:port pairs that get the RTP stream: hosts, or
	// multicast groups on Interface.
	Deliver []string `json:"deliver"`
	// DeliverFloor lists where floor messages go, if not to Deliver.
	DeliverFloor []string `json:"deliver_floor,omitempty"`
	Interface    string   `json:"interface,omitempty"`
	TTL          uint8    `json:"ttl,omitempty"`
	// Unicast is a local address:port at which the daemon takes the unicast
	// copy, RTP and floor messages alike, to merge it with the broadcast one.
	Unicast string      `json:"unicast,omitempty"`
	OwnSSRC *mcptt.SSRC `json:"own_ssrc,omitempty"`
}

// Event is one change. Kind says which other fields are set.
type Event struct {
	Kind          EventKind   `json:"kind"`
	Reason        string      `json:"reason,omitempty"`
	SessionID     mcptt.URI   `json:"session_id,omitempty"`
	Group         mcptt.URI   `json:"group,omitempty"`
	TMGI          *modem.TMGI `json:"tmgi,omitempty"`
	Path          Path        `json:"path,omitempty"`
	UnicastNeeded *bool       `json:"unicast_needed,omitempty"`
	State         string      `json:"state,omitempty"`
}

// EventKind says what an Event is about.
type EventKind string

// The values of EventKind, with the fields that each sets.
const (
	KindSession    EventKind = "session"    // SessionID, Group, Path, UnicastNeeded, Reason; TMGI while mapped; State is left at its end
	KindBearer     EventKind = "bearer"     // TMGI, Reason; State is listening, not-listening or removed
	KindSuspension EventKind = "suspension" // TMGI; State is suspending, not-suspending or suspended
	KindPaging     EventKind = "paging"     // Group
	KindModem      EventKind = "modem"      // Reason; State is ready or down
)

// StateLeft is the State of a session's last event.
const StateLeft = "left"

// Report is what the daemon asks of an attached call client: to send Message
// and give the outcome to [Client.Complete] or [Client.Fail], or, if Withdrawn,
// to stop retransmitting the earlier report with this ID.
type Report struct {
	ID        uint64   `json:"id,omitempty"`
	Message   *Message `json:"message,omitempty"`
	Withdrawn bool     `json:"withdrawn,omitempty"`
}

// Message is a SIP MESSAGE without its routing headers, as it passes between
// the daemon and an attached call client.
type Message struct {
	RequestURI mcptt.URI `json:"request_uri,omitempty"`
	Headers    []Header  `json:"headers"` // Content-Type among them
	Body       []byte    `json:"body"`    // base64 in JSON
}

// Header is a SIP header field.
type Header struct {
	Name  string `json:"name"`
	Value string `json:"value"`
}

// Response is the SIP response that a call client is to send.
type Response struct {
	Status  int      `json:"status"`
	Reason  string   `json:"reason"`
	Headers []Header `json:"headers"`
}
