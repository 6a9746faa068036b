package ctl

import (
	"strings"
	"testing"

	"mbmsd/agent/api"
	"mbmsd/agent/internal/apiserver"
	"mbmsd/agent/internal/apiserver/apitest"
	"mbmsd/hal/testenv"
)

func TestWaitSucceedsOnWhatIsAlreadySo(t *testing.T) {
	t.Parallel()
	d := busyDaemon(t)
	for _, condition := range []string{"ready", "modem", "listening", "listening 000001", "listening 00000100f110", "not-listening 000002",
		"broadcast", "broadcast sip:fire@MCPTT.example.org", "broadcast sip:1@controller.example.org", "unicast sip:medic@mcptt.example.org"} {
		start(t, d.Socket, "wait "+condition).ends(exitOK, "")
	}
}

func TestWaitSaysWhyItGaveUp(t *testing.T) {
	t.Parallel()
	d := busyDaemon(t)
	status := apitest.BusyStatus()
	status.Modem = api.ModemStatus{Reason: "unplugged"}
	d.SetStatus(status)
	// The timeout leaves a loaded machine time for the one status that gives the reason.
	waits := map[*process]string{start(t, apitest.SocketPath(t), "wait ready --timeout 3s"): "gave up after 3s; mbmsd is not running"}
	for condition, why := range map[string]string{
		"modem":                                  "modem down: unplugged",
		"listening 000002":                       "not-listening: outside its service area",
		"listening 00000162F210":                 "no such bearer is announced",
		"broadcast sip:2@controller.example.org": "not mapped",
		"unicast sip:fire@mcptt.example.org":     "broadcast on 00000100F110",
		"unicast sip:nobody@example.org":         "no such session is joined",
	} {
		waits[start(t, d.Socket, "wait --timeout 3s "+condition)] = why
	}
	for wait, why := range waits {
		wait.ends(exitFailure, why)
	}
}

func TestWaitOutlastsRestartsAndSeesABriefChange(t *testing.T) {
	t.Parallel()
	o := apiserver.Options{Socket: apitest.SocketPath(t)}
	wait := start(t, o.Socket, "wait broadcast sip:g@x --timeout 0")
	asked := func(d *apitest.Daemon) {
		testenv.Eventually(t, "a status request", func() bool { return strings.Contains(strings.Join(d.Calls(), ""), "Status") })
	}
	d := apitest.Start(t, o)
	asked(d)
	d.Publish(api.Event{Kind: api.KindSession, Group: "sip:g@x", Path: api.Broadcast, State: api.StateLeft})
	d.Close()

	d = apitest.Start(t, o)
	asked(d)
	d.Publish(api.Event{Kind: api.KindSession, Group: "sip:g@x", Path: api.Broadcast})
	d.Publish(api.Event{Kind: api.KindSession, Group: "sip:g@x", Path: api.Unicast})
	wait.ends(exitOK, "")
}

func TestWaitMissesNoChangeWhileItReadsTheStatus(t *testing.T) {
	t.Parallel()
	d := apitest.Start(t, apiserver.Options{})
	d.Before(func(string) error {
		d.Publish(api.Event{Kind: api.KindModem, State: "ready"}) // the status on its way still says down
		return nil
	})
	start(t, d.Socket, "wait modem").ends(exitOK, "")
}
