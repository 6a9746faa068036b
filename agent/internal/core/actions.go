package core

import (
	"mbmsd/agent/api"
	"mbmsd/agent/mcptt"
	"mbmsd/agent/mcptt/location"
	"mbmsd/agent/mcptt/usage"
	"mbmsd/modem"
)

// Action is something for the caller to start, without waiting for its end.
type Action interface{ action() }

// Activate asks the modem for a bearer.
type Activate struct{ modem.Activation }

// Deactivate releases a bearer.
type Deactivate struct{ TMGI modem.TMGI }

// Watch tells the modem what is worth polling for.
type Watch struct{ modem.Interest }

// Join starts receiving a subchannel, or changes its protection.
type Join struct {
	Subchannel mcptt.Subchannel
	Protection Protection
}

// Leave stops receiving a subchannel.
type Leave struct{ Subchannel mcptt.Subchannel }

// Feed names the subchannels whose packets belong to a session, or none.
type Feed struct {
	Session      mcptt.URI
	Media, Floor mcptt.Subchannel // Floor is zero if it shares Media
	FloorKey     Key
}

// CheckVoice asks when a session's voice last came by broadcast.
type CheckVoice struct{ Session mcptt.URI }

// ReportID pairs a report with its outcome.
type ReportID uint64

// Report sends one status (TS 24.379 14.3.3.2).
type Report struct {
	ID         ReportID
	Server     mcptt.URI
	Listening  *usage.Listening // exactly one of these two is set
	Suspension *usage.Suspension
}

// ReportLocation sends a location report (TS 24.379 13.3.4).
type ReportLocation struct {
	ID     ReportID
	Server mcptt.URI
	Report location.Report
}

// Abandon stops retransmitting a report. Its outcome is no longer awaited.
type Abandon struct{ ID ReportID }

// Nudge sends one uplink packet, so that an idle modem connects.
type Nudge struct{}

// Save says that Stored may have changed.
type Save struct{}

// Skipped tells of a bad announcement among good ones.
type Skipped struct{ Err error }

// Publish tells call clients of a change.
type Publish struct{ api.Event }

func (Activate) action()       {}
func (Deactivate) action()     {}
func (Watch) action()          {}
func (Join) action()           {}
func (Leave) action()          {}
func (Feed) action()           {}
func (CheckVoice) action()     {}
func (Report) action()         {}
func (ReportLocation) action() {}
func (Abandon) action()        {}
func (Nudge) action()          {}
func (Save) action()           {}
func (Skipped) action()        {}
func (Publish) action()        {}
