package diagnosis

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"mbmsd/agent/api"
	"mbmsd/agent/trace"
	"mbmsd/board/lab/internal/rig"
	"mbmsd/hal/testenv"
	"mbmsd/modem/at/atemu"
)

func load(t *testing.T, path string) ([]byte, trace.Capture) {
	t.Helper()
	file, err := os.ReadFile(path)
	must(t, err)
	capture, err := trace.Parse(file)
	must(t, err)
	return file, capture
}

func TestATraceOfAProtectedCall(t *testing.T) {
	const token, clientID, iccid = "t0ken-of-access", "5f2c9e1a-77b3-4d08-9c41-0a1b2c3d4e5f", "8900101234567890123"
	together(t, map[string]rig.Options{"user agent": {Register: true}, "attached": {Attached: true}}, func(t *testing.T, o rig.Options) {
		dir := t.TempDir()
		path := filepath.Join(dir, "trace.pcapng")
		must(t, os.WriteFile(dir+"/token", []byte(token), 0o600))
		o.Protected, o.TOML = true, fmt.Sprintf("trace.path = %q\nmodem.at.init = ['AT+CPIN=\"secret-pin\"']\n", path)
		if o.Register {
			o.TOML += fmt.Sprintf("sip = {access_token_file = %q, client_id = 'urn:uuid:%s'}", dir+"/token", clientID)
		}
		r := inCall(t, o)
		r.Modem.Firmware.(*atemu.Modem).Inject("+QCCID: " + iccid)
		must(t, r.Server.DownloadMuSiK(t.Context(), r.Calls[0].Session.Group))
		must(t, r.Hear(t.Context(), r.Calls[0], 20))
		must(t, r.Stop())

		file, _ := load(t, path)
		for _, secret := range []string{"alice", token, clientID, iccid, "secret-pin"} {
			if bytes.Contains(file, []byte(secret)) {
				t.Errorf("the trace holds %q", secret)
			}
		}
		for _, pattern := range []string{`\+QCCID: 0+\r`, `a=key-mgmt:mikey A{200,}\r`, "application/mikey\r\n\r\n\x00{200,}\r\n--", "sip:fire@", "00000100F110"} {
			if !regexp.MustCompile(pattern).Match(file) {
				t.Errorf("the trace lacks %q", pattern)
			}
		}
		seen, err := exec.CommandContext(t.Context(), testenv.Tool(t, "tshark"), "-n", "-r", path, "-T", "fields", "-e", "frame.protocols", "-e", "sip.Status-Code", "-e", "_ws.malformed").Output()
		must(t, err)
		for _, text := range []string{":at\t", ":sip:mime_multipart", ":sdp", ":xml", ":sip\t200", ":rtcp\t", ":json\t"} {
			if !strings.Contains(string(seen), text) || strings.Contains(strings.ToLower(string(seen)), "malformed") {
				t.Fatalf("want %q and nothing malformed in:\n%s", text, seen)
			}
		}
	})
}

func TestAReloadTurnsTheTraceOnAndOff(t *testing.T) {
	t.Parallel()
	r := inCall(t, rig.Options{Register: true})
	path := filepath.Join(r.Dir, "trace.pcapng")
	await := func(what string, holds func(api.Status) bool) { must(t, r.AwaitStatus(t.Context(), what, holds)) }
	reports := len(r.Server.Reports())

	reload("trace.path = 'absent/trace.pcapng'")(t, r)
	await("a warning", func(s api.Status) bool {
		return len(s.Warnings) == 1 && strings.Contains(s.Warnings[0], "absent/trace.pcapng")
	})
	reload("trace = {path = 'trace.pcapng', max_size = '64KiB'}")(t, r)
	await("records", func(s api.Status) bool { return len(s.Warnings) == 0 && s.Counters["trace_records"] > 1 })
	reload("")(t, r)
	must(t, r.Await(t.Context(), "the third reload", func() bool { return strings.Count(r.LogTail(100), "reloaded") == 3 }))
	before, capture := load(t, path)
	must(t, r.Hear(t.Context(), r.Calls[0], 50))

	if after, _ := load(t, path); len(after) != len(before) || len(capture.Records) == 0 {
		t.Errorf("the trace went from %d to %d octets while off", len(before), len(after))
	}
	await("one registration", func(s api.Status) bool { return s.Counters["sip_registrations"] == 1 })
	commands := r.Modem.Firmware.(*atemu.Modem).Commands()
	if openings := len(slices.DeleteFunc(commands, func(c string) bool { return c != "ATE0" })); openings != 1 || len(r.Server.Reports()) != reports {
		t.Errorf("the modem was opened %d times, and the server told %v", openings, r.Server.Reports()[reports:])
	}
}
