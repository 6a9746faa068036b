package at_test

import (
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"mbmsd/hal/testenv"
	"mbmsd/modem"
	"mbmsd/modem/at"
	"mbmsd/modem/emu"
)

func TestProbeFindsTheDialectHarmlessly(t *testing.T) {
	sais := map[string]modem.Support{"at-mediatek": modem.Supported, "at-mbmscmd": modem.Supported, "at-huawei": modem.Unsupported}
	queries := []string{"?", `"MODEM_STATUS"`, `"CURRENT_SAI_LIST"`, `"NETWORK INFORMATION"`}
	eachDialect(t, func(t *testing.T, dialect string) {
		r := newRig(t, dialect, 0)
		r.must(r.radio.Activate(fire))
		r.config.Dialect = ""
		got, err := at.Probe(t.Context(), r.config)
		r.must(err)
		offers := got.Info.Capabilities
		if got.Info.Driver != dialect || got.Info.Manufacturer != "mbmsd" || got.SIM != at.SIMReady || got.Registered != modem.Supported ||
			offers.Activation != modem.Supported || offers.ServiceAreas != sais[dialect] || offers.Quality != modem.Unsupported {
			t.Errorf("got %+v", got)
		}
		for _, command := range r.modem.Commands() {
			if _, arguments, isSet := strings.Cut(command, "="); isSet && !slices.Contains(queries, arguments) {
				t.Errorf("sent %s", command)
			}
		}
		r.expectReceiving(fire)
		if name := r.open().driver.Info().Driver; name != dialect {
			t.Errorf("Open chose %q", name)
		}
	})
}

func TestProbeOfAnOrdinaryModem(t *testing.T) {
	t.Parallel()
	r := newRig(t, "at-mediatek", 0)
	r.modem.Override("AT+EM", "OK")
	r.radio.Update(func(s *emu.State) { s.SIMReady = false })
	r.config.Dialect = ""
	got, err := at.Probe(t.Context(), r.config)
	r.must(err)
	if got.Info.Driver != "" || got.Info.Capabilities.Activation != modem.Unsupported || got.Info.Revision != "1.0" ||
		got.SIM != at.SIMLocked || got.Registered != modem.Unsupported {
		t.Errorf("got %+v", got)
	}
}

func TestReset(t *testing.T) {
	t.Parallel()
	r := newRig(t, "at-mediatek", 0)
	r.must(r.radio.Activate(fire))
	r.must(at.Reset(t.Context(), r.config))
	r.expectReceiving()

	r.modem.Override("AT+CFUN=", "ERROR")
	if at.Reset(t.Context(), r.config) == nil {
		t.Error("a refused reset counted as done")
	}

	r.modem.SetSilent(true)
	r.config.CommandTimeout = 200 * time.Millisecond
	if err := at.Reset(t.Context(), r.config); !errors.Is(err, modem.ErrSilent) {
		t.Errorf("silent modem: %v", err)
	}
	testenv.Eventually(t, "the reset to be sent all the same", func() bool { return r.count("AT+CFUN=1,1") == 3 })
}

func TestValidate(t *testing.T) {
	t.Parallel()
	for want, config := range map[string]at.Config{
		"device":               {},
		"at-mediatek":          {Dialect: "at-mtk"},
		"baud rate 7":          {Baud: 7},
		"poll interval -1s":    {PollInterval: -time.Second},
		"max active":           {MaxActive: -1},
		`"AT+X=..."`:           {InitCommands: []string{"AT+X=1\rAT+CFUN=0"}},
		"missing closing":      {SuspensionURC: "("},
		"(?P<tmgis>":           {SuspensionURC: "(?P<state>.)"},
		`unknown group "tmgi"`: {SuspensionURC: "(?P<state>.)(?P<tmgi>.)"},
		"want {tmgi}":          {Formats: at.Formats{Activate: "AT+X={tmgi},{sid}"}},
		"TMGI format":          {Formats: at.Formats{TMGI: "bcd"}},
		"SAI line":             {Formats: at.Formats{SAIQuery: "AT+X?"}},
	} {
		if err := config.Validate(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%+v: got %v, want a mention of %s", config, err, want)
		}
	}
	if err := (at.Config{Device: "/dev/ttyUSB2", Formats: at.Formats{TMGI: "24.008"}}).Validate(); err != nil {
		t.Error(err)
	}
}
