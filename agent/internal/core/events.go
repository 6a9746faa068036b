package core

import (
	"errors"
	"time"

	"mbmsd/agent/mcptt"
	"mbmsd/agent/mcptt/location"
	"mbmsd/agent/mcptt/subchannel"
	"mbmsd/agent/mcptt/usage"
	"mbmsd/modem"
)

// Event is something that happened outside the core.
type Event interface{ apply(*Core) error }

// Why an event is refused.
var (
	ErrLimit         = errors.New("over the limit")
	ErrKey           = errors.New("key not accepted")
	ErrUnknownBearer = errors.New("no such bearer is announced")
	ErrNoLocation    = errors.New("location reporting is left to the call client")
)

// Tick says only that time has passed.
type Tick struct{}

// Stop withdraws every "listening" before the daemon exits.
type Stop struct{}

// Reconfigure replaces the settings.
type Reconfigure struct{ Settings Settings }

// Announced is an announcement message (TS 24.379 14.3.2). It is refused if
// none of its announcements is usable.
type Announced struct {
	Server        mcptt.URI
	Announcements []usage.Announcement
	Media         *Media // nil without an SDP body
}

// Provisioned replaces the bearers that come from the configuration
// (TS 23.179 5.2.9a.2, note 1).
type Provisioned struct{ Bearers []ProvisionedBearer }

// ProvisionedBearer is a bearer known without an announcement.
type ProvisionedBearer struct {
	usage.Announcement
	Server     mcptt.URI
	Subchannel mcptt.Subchannel // the general purpose one; zero if media-only
	Expires    time.Time        // zero for never
}

// Restored brings back the state of an earlier run, before any announcement.
type Restored struct{ Stored Stored }

// MuSiKDownloaded gives groups their floor control key, or takes it away.
type MuSiKDownloaded struct {
	usage.MuSiKDownload
	Secret *Secret
}

// Unlocked gives the key of a stored message that could not be opened before.
type Unlocked struct{ Secret Secret }

// LocationConfigured is a location reporting configuration (TS 24.379 13.3.2).
type LocationConfigured struct {
	Server        mcptt.URI
	Configuration location.Configuration
}

// LocationRequested asks for a location report (TS 24.379 13.3.3).
type LocationRequested struct {
	Server  mcptt.URI
	Request location.Request
}

// SessionJoined adds a group session, or changes its group.
type SessionJoined struct {
	ID, Group mcptt.URI
	Standing  bool
}

// SessionLeft ends a group session.
type SessionLeft struct{ ID mcptt.URI }

// FromModem carries an event of the modem or the MAC tap.
type FromModem struct{ Event modem.Event }

// Notified is a suspension notice from a person or program. Unlike the
// radio's, it is refused if it names no bearer of ours.
type Notified struct{ Notice modem.Suspension }

// LinkChanged gives the state of the link that carries MBMS packets.
type LinkChanged struct {
	Name   string
	Up     bool
	Reason string
}

// JoinChanged answers Join, and tells of later changes.
type JoinChanged struct {
	Subchannel mcptt.Subchannel
	Joined     bool
	Reason     string
}

// Control is a subchannel control message (TS 24.380 10.3), already opened.
type Control struct {
	Subchannel mcptt.Subchannel
	Message    subchannel.Message
}

// VoiceChecked answers CheckVoice.
type VoiceChecked struct {
	Session mcptt.URI
	Heard   bool
	Ago     time.Duration
}

// SignallingChanged says whether reports can be sent.
type SignallingChanged struct {
	Up     bool
	Reason string
	Fresh  bool // a new registration: the server may have forgotten us
}

// ReportEnded answers Report and ReportLocation.
type ReportEnded struct {
	ID     ReportID
	Status int   // the final SIP status
	Err    error // or why there is none
}

func (Tick) apply(*Core) error { return nil }

func (Stop) apply(c *Core) error {
	c.stopping = true
	c.markAll()
	c.retryReportsNow()
	return nil
}

func (e Reconfigure) apply(c *Core) error {
	c.settings = e.Settings
	for _, b := range c.sortedBearers() {
		c.armLife(b)
	}
	c.marked.lanes.add(c.sortedLanes()...)
	c.markAll()
	return nil
}
