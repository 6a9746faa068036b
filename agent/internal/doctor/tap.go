package doctor

import (
	"fmt"
	"strings"

	"mbmsd/agent/api"
	"mbmsd/modem/tap"
)

func (e examination) tap() Check {
	switch {
	case e.Daemon != nil && e.Daemon.Status.Tap != nil:
		return JudgeDaemonTap(e.Daemon.Status)
	case e.Tap != nil:
		return JudgeTap(*e.Tap, false)
	case e.Daemon == nil && (e.Config == nil || e.DaemonErr != nil):
		return skip("the settings are not known")
	}
	return skip("there is no [modem.tap]")
}

// JudgeDaemonTap is JudgeTap for the tap of a status that has one.
func JudgeDaemonTap(s api.Status) Check {
	t := s.Tap
	return JudgeTap(tap.Status{
		Open: t.Open, Reason: t.Reason, MCCH: t.MCCH, Scheduling: t.Scheduling,
		Matched: s.Counters["tap_matched"], UnknownVersions: t.UnknownVersions,
	}, (&Daemon{Status: s}).receives())
}

// JudgeTap says whether a tap sees what a suspension notice is read from. Seeing
// too little is a failure only while a bearer is known to be received.
func JudgeTap(t tap.Status, receiving bool) (c Check) {
	const askVendor = "ask the modem's vendor whether its firmware logs MCCH messages and MCH blocks (docs/bring-up.md)"
	seen := fmt.Sprintf("MCCH messages: %d, scheduling information: %d", t.MCCH, t.Scheduling)
	switch {
	case !t.Open:
		c = fail(t.Reason, "correct modem.tap.path and format, and the access to that path")
	case t.Matched > 0:
		c = ok("%s", seen)
	case len(t.UnknownVersions) > 0:
		c = fail(seen+"; logs of unknown versions: "+strings.Join(t.UnknownVersions, ", "), "ask the modem's vendor for the layout of those versions")
	case !receiving:
		c = skip("%s; a modem shows both only while it receives a bearer", seen)
	case t.MCCH > 0 && t.Scheduling > 0:
		c = fail(seen+"; they do not fit each other", "check that the tap and the modem are the same radio")
	default:
		c = fail(seen+", though a bearer is received", askVendor)
	}
	c.Name = "tap"
	return c
}
