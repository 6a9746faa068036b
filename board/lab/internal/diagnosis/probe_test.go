package diagnosis

import (
	"encoding/json"
	"fmt"
	"regexp"
	"testing"

	"mbmsd/agent/api"
	"mbmsd/agent/trace"
	"mbmsd/board/lab/internal/device"
	"mbmsd/board/lab/internal/rig"
	"mbmsd/modem/emu"
	"mbmsd/modem/qmi/qmiemu"
)

func probe(t *testing.T, args []string, exit int, patterns ...string) {
	t.Helper()
	stdout, stderr, got := mbmsctl(t, append([]string{"probe"}, args...)...)
	for _, pattern := range patterns {
		if got != exit || !regexp.MustCompile(pattern).MatchString(stdout+stderr) {
			t.Errorf("probe %v: want exit code %d and %q, got %d and:\n%s%s", args, exit, pattern, got, stdout, stderr)
		}
	}
}

func TestProbeTellsWhatEachModemOffers(t *testing.T) {
	type offer struct{ driver, sais string }
	together(t, map[string]offer{"QMI": {device.QMI, "(yes|unknown)"}, "Huawei": {"at-huawei", "no"}, "MediaTek": {"at-mediatek", "(yes|unknown)"}}, func(t *testing.T, o offer) {
		r := bench(t, rig.Options{Modem: o.driver})
		args := []string{"--socket", r.Socket(), "--device", r.Modem.Path}
		probe(t, append(args, "--capture", r.Dir+"/capture"), 0, "driver +"+o.driver, "activation +yes", "SAIs +"+o.sais, "quality ", "suspension notice +no")
		_, capture := load(t, r.Dir+"/capture")
		if note, _ := capture.Records[0].Note(); note.Step != trace.Probe || len(capture.Records) < 10 {
			t.Errorf("the capture is %+v", capture)
		}

		var result struct {
			Ports []struct {
				Driver, PLMN string
				Capabilities api.Capabilities
			}
		}
		text, _, _ := mbmsctl(t, "probe", "--json", "--config", r.ConfigPath())
		must(t, json.Unmarshal([]byte(text), &result))
		if p := result.Ports[0]; p.Driver != o.driver || p.Capabilities.Activation != "yes" || p.Capabilities.SuspensionNotice != "yes" {
			t.Errorf("got %s", text)
		}
	})
}

func TestProbeTellsWhatIsLacking(t *testing.T) {
	t.Parallel()
	r := bench(t, rig.Options{})
	on := func(device string, more ...string) []string {
		return append([]string{"--socket", r.Socket(), "--device", device}, more...)
	}
	port, err := emu.Plug(r.Dir+"/plain", qmiemu.New(emu.NewRadio(), qmiemu.Options{NoEMBMS: true}).Serve)
	must(t, err)
	defer func() { must(t, port.Unplug()) }()
	probe(t, on(r.Dir+"/plain"), 1, "activation +no", "refuses QMI's eMBMS requests", "no port that answered has eMBMS")
	probe(t, on(r.Dir+"/absent", "--json"), 1, `"ports": \[\]`, `"error": ".*no such file`)
	probe(t, on(r.Modem.Path, "--driver", "bell"), 2, "at-huawei")
	probe(t, on(r.Modem.Path, "--capture", r.ConfigPath()), 1, "is not a capture")
	probe(t, on(r.Modem.Path, "--config", r.Dir+"/absent"), 1, "read the configuration")
	noSIM(t, r)
	probe(t, on(r.Modem.Path), 0, "problem +the SIM is")
}

func TestProbeBesideTheDaemon(t *testing.T) {
	t.Parallel()
	r := inCall(t, rig.Options{})
	config := []string{"--config", r.ConfigPath()}
	reload(plugTap(t, r))(t, r)
	must(t, r.AwaitStatus(t.Context(), "the tap", func(s api.Status) bool { return s.Counters["tap_matched"] > 0 }))
	const sees = `tap +ok +MCCH messages: [1-9]\d*, scheduling information: [1-9]`
	probe(t, config, 1, fmt.Sprintf(`held by "mbmsd" \(pid %d\)`, r.Process.PID()), "stop it first", sees)
	must(t, r.Stop())
	must(t, r.Modem.Radio.Activate(rig.TMGI(0)))
	probe(t, config, 0, "activation +yes", sees)
}
