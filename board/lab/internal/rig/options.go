package rig

import (
	"mbmsd/agent/api"
	"mbmsd/board/lab/internal/link"
	"mbmsd/board/lab/internal/pf"
	"mbmsd/board/lab/internal/timeline"
	"mbmsd/modem/tap"
)

// Options say what a Rig is made of. The zero value gives a MediaTek modem,
// SIP over UDP, control in clear, and no bearer or call.
type Options struct {
	Mbmsd   string   // the daemon's path; daemon.Find looks for it if empty
	Wrapper []string // a command to run it under, such as qemu-arm
	Env     []string // more of its environment
	// TOML is merged into its configuration, key by key. Sessions are added to
	// those of Calls.
	TOML string

	// Isolated says that this process has a network namespace of its own.
	// Without one, the link is loopback and no link or route is touched.
	Isolated  bool
	Link      link.Kind // the best that works, if empty
	Interface string    // wwan0 if empty; each Rig in a namespace needs its own
	Modem     string    // one of device.Drivers
	// Tap, unless empty, is the feed by which the daemon learns of suspensions, in
	// place of the modem's own notice. tap.Diag needs the QMI modem.
	Tap tap.Format

	// Bearers have a general purpose subchannel, up to pf.MaxGPMS; MediaBearers
	// do not. All are on air.
	Bearers, MediaBearers int
	// Calls are standing sessions, dealt out over the first eight bearers.
	Calls int

	IPv6           bool
	SourceSpecific bool // the SDP names the sender
	SeparateFloor  bool // floor control has a port of its own
	Protected      bool // with a KMS, MIKEY-SAKKE and SRTCP

	Transport pf.Transport // for the server's requests; UDP if empty
	Register  bool         // the daemon registers
	Attached  bool         // the daemon has no SIP, and is reached through its API

	// Server gives the server's timers and forms. The Rig fills in the rest.
	Server pf.Options
	// Impair, unless nil, gets every media plane packet and may call deliver at
	// any time, any number of times. It runs under the server's lock.
	Impair func(path api.Path, packet []byte, deliver func())

	Timeline *timeline.Timeline // may be nil
}
