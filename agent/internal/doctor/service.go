package doctor

import (
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"strings"
	"time"

	"mbmsd/agent/api"
	"mbmsd/agent/internal/config"
)

// The checks of this file are about the daemon itself, its keys and its server.

func (e examination) configuration() Check {
	const remedy = "correct the file until 'mbmsd --check' passes, then reload mbmsd"
	if e.Daemon != nil {
		warnings := e.Daemon.Status.Warnings
		if i := slices.IndexFunc(warnings, func(w string) bool { return strings.HasPrefix(w, "reload") }); i >= 0 {
			return fail(warnings[i], "put right what is named, then reload mbmsd, or restart it if that is asked for")
		}
	}
	switch {
	case e.ConfigErr == nil:
		return ok("%s", e.ConfigPath)
	case e.Daemon != nil && e.Config == nil && errors.Is(e.ConfigErr, fs.ErrPermission):
		return skip("mbmsd has read %s, but this user may not", e.ConfigPath)
	case e.DaemonErr != nil && e.ConfigPath == config.DefaultPath && errors.Is(e.ConfigErr, fs.ErrNotExist):
		return skip("mbmsd has not told which file it reads")
	case e.Config != nil:
		return fail(e.ConfigErr.Error(), "put the file there and run as root. "+credentialsHint)
	case errors.Is(e.ConfigErr, fs.ErrNotExist), errors.Is(e.ConfigErr, fs.ErrPermission):
		return fail(e.ConfigErr.Error(), "name a file that this user may read with --config")
	}
	return fail(e.ConfigErr.Error(), remedy)
}

const credentialsHint = "Only the running service sees a systemd credential"

func (e examination) daemon() Check {
	switch {
	case errors.Is(e.DaemonErr, fs.ErrPermission):
		return fail(e.DaemonErr.Error(), "run as root, or join the group that owns "+e.Socket)
	case e.DaemonErr != nil:
		return fail(e.DaemonErr.Error(), "read 'journalctl -u mbmsd', and restart mbmsd")
	case e.Daemon == nil:
		return skip("nothing listens on %s, so nothing is received; the modem is asked directly", e.Socket)
	}
	s := e.Daemon.Status
	return ok("%s", strings.Join(append([]string{fmt.Sprintf("mbmsd %s, pid %d", s.Version, s.Process.PID)}, s.Warnings...), "; warning: "))
}

// grown gives how much some counters rose within the window.
func (d *Daemon) grown(names ...string) (n uint64) {
	for _, name := range names {
		n += rise(d.Before.Counters[name], d.Status.Counters[name])
	}
	return n
}

// rise allows for a count that began again.
func rise(before, after uint64) uint64 {
	if after < before {
		return after
	}
	return after - before
}

// reasons gives why each bearer and session is as it is, if that mentions one of the phrases.
func (d *Daemon) reasons(phrases ...string) (found []string) {
	for _, b := range d.Status.Bearers {
		if mentions(b.Reason, phrases...) {
			found = append(found, fmt.Sprintf("%v: %s", b.TMGI, b.Reason))
		}
	}
	for _, s := range d.Status.Sessions {
		if mentions(s.Reason, phrases...) {
			found = append(found, fmt.Sprintf("%s: %s", s.Group, s.Reason))
		}
	}
	return found
}

// aboutKeys is in the core's reasons that have to do with protection.
var aboutKeys = []string{"key cannot be opened", "is not protected", "without protection"}

func (e examination) keys() Check {
	status := e.Keys
	if d := e.Daemon; d != nil {
		status = d.Status.Keys
		if reasons := d.reasons(aboutKeys...); reasons != nil {
			return fail(list(reasons), "compare [security] with how the server protects its bearers, and have it announce them again")
		}
		if n := d.grown("srtcp_forged", "srtcp_unknown_key", "control_clear", "floor_clear"); n > 0 {
			return fail(fmt.Sprintf("%d control packets in %v were not protected by the announced key", n, e.Window),
				"have the server announce the key that it uses; if it does, try security.cs_ids")
		}
	}
	switch {
	case status != nil && !status.Usable:
		remedy := "check the clock, install current KMS documents for this user as [security] names them, and reload"
		if e.Daemon == nil {
			remedy += ". " + credentialsHint
		}
		return fail(status.Reason, remedy)
	case status != nil && status.ValidUntil != nil:
		return ok("valid until %s", status.ValidUntil.UTC().Format(time.RFC3339))
	case e.Daemon == nil && (e.Config == nil || e.DaemonErr != nil):
		return skip("the settings are not known")
	}
	return skip("there is no [security], so protected announcements are refused")
}

func (e examination) sip() Check {
	s, counters := e.Daemon.Status.Signalling, e.Daemon.Status.Counters
	unannounced := !slices.ContainsFunc(e.Daemon.Status.Bearers, func(b api.BearerStatus) bool { return !b.Configured })
	switch {
	case !s.Up && s.Mode == api.ModeAttached:
		return fail(s.Reason, "start the call client and have it attach, or give mbmsd a [sip] table")
	case !s.Up:
		return fail(s.Reason, "check the unicast connection, sip.proxy and the credentials; a [trace] shows the exchange")
	case s.Owed > 0 && s.LastError != "":
		return fail(fmt.Sprintf("the server lacks %d of our reports; the last failed: %s", s.Owed, s.LastError),
			"check that the proxy routes to the server's MBMS identity; a [trace] shows the exchange")
	case unannounced && counters["messages_refused"] > 0:
		return fail(fmt.Sprintf("no announcement was taken; messages refused: %d", counters["messages_refused"]),
			"the log gives each cause, as 'message refused'; look at user.mcptt_id and [security] first")
	case unannounced && counters["sip_untrusted"] > 0:
		return fail(fmt.Sprintf("no announcement was taken; messages from another source than the proxy: %d", counters["sip_untrusted"]),
			"if the log shows the server's address there, add it to sip.trusted")
	case s.Mode == api.ModeAttached:
		return ok("a call client is attached; reports owed: %d", s.Owed)
	case counters["sip_messages_in"]+counters["sip_messages_out"]+counters["sip_registrations"] == 0:
		return skip("the user agent is up, but has exchanged nothing with the server yet")
	}
	return ok("the user agent is up; reports owed: %d", s.Owed)
}
