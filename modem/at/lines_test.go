package at

import (
	"context"
	"fmt"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"mbmsd/modem"
	"mbmsd/modem/at/internal/wire"
)

var testTMGI = modem.TMGI{Service: 1, PLMN: modem.PLMN{MCC: 1, MNC: 1, MNCDigits: 2}}

// portless gives a driver that can only be fed lines, with testTMGI in the given phase.
func portless(dialect string, p phase, emit modem.Emit) *driver {
	d := &driver{
		tracker: newTracker(emit), life: context.Background(),
		suspension: newPattern(`^\+VSUSP: (?P<state>\d),(?P<mch>\d+),(?P<tmgis>[^;]*);(?P<others>.*)$`),
		config:     Config{Formats: Formats{SAILine: `^\+CEMBMSSAI: (?P<sais>.*)`}},
	}
	d.dialect = kindNamed(dialect).attach(d)
	d.tracker.bearers = []*bearer{{Activation: modem.Activation{TMGI: testTMGI}, phase: p}}
	return d
}

func feed(d *driver, asked, lines string) (reply wire.Reply) {
	for text := range strings.SplitSeq(lines, "\n") {
		line := wire.ParseLine(text)
		line.Asked = asked
		d.observe(line)
		reply.Lines = append(reply.Lines, line)
	}
	return reply
}

func TestLines(t *testing.T) {
	t.Parallel()
	const lost = "Lost{00000100F110 "
	for _, c := range []struct {
		dialect      string
		phase        phase
		asked, lines string
		want         string
	}{
		{"at-mediatek", starting, "", `+EMSESS: 1,1,"00000100101",,1`, "Activated{00000100F110}"},
		{"at-mediatek", starting, "", `+EMSESS: 1,1,00000100101,0A,0,1,2`, "Activated{00000100F110}"},
		{"at-mediatek", starting, "", `+EMSESS: 1,1,"00000100101",,0,0`, ""},
		{"at-mediatek", queued, "", `+EMSESS: 1,1,"00000100101",,1`, ""},
		{"at-mediatek", active, "", `+EMSESS: 1,1,"00000100101",,0,0`, lost + "another program stopped it}"},
		{"at-mediatek", active, "", `+EMSESS: "00000100101",,0,3`, lost + "no MBMS coverage}"},
		{"at-mediatek", active, "", `+EMSESS: 1,1,"000001001001",,0,3`, ""},
		{"at-mediatek", active, "", "+EMSRV: 2,2,1,7", "CoverageChanged{mbms [1 7]}"},
		{"at-mediatek", active, askEMSRV, "+EMSRV: 2,1,7", "CoverageChanged{mbms [7]}"},
		{"at-mediatek", active, askEMSRV, "+EMSRV: 1,2,1,7", "CoverageChanged{mbms [7]}"},
		{"at-mediatek", active, "", "+EMSRV: 1,2,1,7", ""},
		{"at-mediatek", queued, askEMSRV, "+EMSRV: 1,0", "CoverageChanged{no-service []}"},
		{"at-mediatek", queued, "", "+EMSRV: 1,0", "CoverageChanged{unicast-only []}"},
		{"at-mediatek", active, "", "+EMSRV: 6", "CoverageChanged{no-service []} " + lost + "no MBMS coverage}"},
		{"at-mediatek", active, "", "+EMSLUI: 0", lost + "the cell does not broadcast it} OnAirChanged{[]}"},
		{"at-mediatek", active, "", `+EMSLUI: 2,1,"00000200101",,0`, ""},
		// The bearer is not settled: the reply may be older than its activation.
		{"at-mediatek", active, askEMSLU, `+EMSLUI: 1,1,"00000200101",,1`, "OnAirChanged{[00000200F110]}"},
		{"at-mediatek", active, "", "+EMSAILCF: 2,6300,100,2,100,101\n+EMSAILNF: 1,1,9", "ServiceAreasChanged{[100 101]}"},
		{"at-mediatek", active, "", "+EMSAILCF: 0", "ServiceAreasChanged{[]}"},
		{"at-huawei", queued, "", "^MBMSEV: 2\n^MBMSEV: 57\n^MBMSEV:3", "CoverageChanged{unicast-only []} CoverageChanged{mbms []}"},
		{"at-mbmscmd", active, "", "%MBMSEV:95,1,00000100101", lost + "the modem lost its service}"},
		{"at-mbmscmd", active, "", "%MBMSEV:96,0", lost + "the modem no longer lists it as active}"},
		{"at-mbmscmd", active, "", "%MBMSEV:98,2,5,6,1,100,1,9", "ServiceAreasChanged{[5 6]}"},
		{"at-mbmscmd", queued, "", "%MBMSEV:99,0", "CoverageChanged{no-service []}"},
		{"at-3gpp", active, "", `+VSUSP: 1,3,"00000100f110","000002";000003130014`, "Suspension{suspending [00000100F110 000002] [000003130014]}"},
	} {
		var events []string
		feed(portless(c.dialect, c.phase, func(e modem.Event) {
			events = append(events, strings.TrimPrefix(fmt.Sprintf("%T%[1]v", e), "modem."))
		}), c.asked, c.lines)
		if got := strings.Join(events, " "); got != c.want {
			t.Errorf("%q after %q:\n got %s\nwant %s", c.lines, c.asked, got, c.want)
		}
	}
}

func TestRegistrationShapes(t *testing.T) {
	t.Parallel()
	there := registration{state: attached, cell: modem.Cell{TAC: 0x10, ID: 0x79D903, HasID: true, HasTAC: true}}
	for _, c := range []struct {
		asked, values string
		want          registration
	}{
		{"", `1,"0010","0079D903",7`, there},
		{"", `5,0010,79d903`, there},
		{"", `001,"0010","F079D903"`, there},
		{"", `10, 0010, 20 ,79D903 ,7`, there},
		{"", `1,"0010","0079D903",7,0,15`, there},
		{askRegistration, `1,"0010","0079D903",7`, there},
		{askRegistration, `2,1,"0010","0079D903"`, there},
		{askRegistration, `002,09,10,79D903,7`, there},
		{askRegistration, `2,1,0010,20,79D903,7`, there},
		{askRegistration, `0,1`, registration{state: attached}},
		{askRegistration, `2,1,,,7`, registration{state: attached}},
		{askRegistration, `2`, registration{state: detached}},
		{askRegistration, `2,8,"0010","0079D903",7`, registration{state: detached}},
		{"", `1,"0010","0079D903",2`, registration{state: detached}},
		{"", `1,10,79D903,7`, registration{}}, // in doubt, so it is asked again
	} {
		d := portless("at-3gpp", queued, func(modem.Event) {})
		feed(d, c.asked, "+CEREG: "+c.values)
		if got := d.tracker.registration; got != c.want || got.state == attachmentUnknown && !d.tracker.stale {
			t.Errorf("%s after %q: got %+v, want %+v", c.values, c.asked, got, c.want)
		}
	}
}

func TestTMGIFormsRoundTrip(t *testing.T) {
	t.Parallel()
	rapid.Check(t, func(t *rapid.T) {
		plmn, _ := modem.ParsePLMN(rapid.StringMatching(`[0-9]{5,6}`).Draw(t, "plmn"))
		want := modem.TMGI{Service: rapid.Uint32Range(0, 1<<24-1).Draw(t, "service"), PLMN: plmn}
		form := rapid.SampledFrom([]tmgiForm{plainTMGI, decimalTMGI, octetTMGI}).Draw(t, "form")
		text, err := form.format(want)
		if (err != nil) != (form == decimalTMGI && want.Service > 999999) {
			t.Fatalf("format: %v", err)
		}
		if got, errParse := form.parse(text); err == nil && (errParse != nil || got != want) {
			t.Fatalf("%s came back as %v, %v", text, got, errParse)
		}
	})
}

// Whatever the modem says, a bearer is activated at most once and lost at most
// once, in that order, and no other is spoken of.
func FuzzLines(f *testing.F) {
	for _, seed := range []string{
		"+EMSESS: 1,1,\"00000100101\",,1\n+EMSLUI: 2,1,\"00000100101\",,1\n+EMSLUI: 2,2,00000200101,01,0\n+EMSRV: 1,2,1,5",
		"+EMSAILCF: 1,6300,2,100,101\n+EMSEN=1\n+EMSESS: 0",
		"+CEREG: 2,1, 1F00, 20 ,79D903 ,7\n+COPS: 0,2,\"00101\",7\n+CPIN: READY\n+CEREG: 2",
		"^MBMSCMD: 1,00000100101,3\n^MBMSEV: 2", "%MBMSCMD: 00000100101\n%MBMSEV:97,1,00000100101\n%MBMSEV:98,1,5,0",
		"+CEMBMSSRV: 1,1,\"00000100101\"\n+CEMBMSSAI: 1,2", "+VSUSP: 1,0,00000100F110;000002",
	} {
		f.Add(uint8(0), seed)
	}
	f.Fuzz(func(t *testing.T, asked uint8, lines string) {
		for _, name := range Dialects() {
			var history string
			d := portless(name, starting, func(e modem.Event) {
				switch e := e.(type) {
				case modem.Activated:
					history += "+" + e.TMGI.String()
				case modem.Lost:
					history += "-" + e.TMGI.String()
				}
			})
			reply := feed(d, []string{"", askRegistration, askEMSLU, askEMSRV}[asked%4], lines)
			switch dialect := d.dialect.(type) {
			case *mediatek:
				dialect.readSessions(reply)
			case *huawei:
				dialect.list.read(reply)
			case *middleware:
				dialect.list.read(reply)
				dialect.readServiceAreas(reply)
			case *standard:
				dialect.list.read(reply)
			}
			if rest := strings.TrimPrefix(history, "+00000100F110"); rest != "" && rest != "-00000100F110" {
				t.Errorf("%s: %s", name, history)
			}
		}
	})
}

func FuzzCommonReplies(f *testing.F) {
	for _, seed := range []string{`+COPS: 0,2,"310410",7`, "+CPIN: PH-NET PIN", "+CME ERROR: 10", "+CGMI: \"a\x1b[2J\""} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		line := wire.ParseLine(text)
		if identity := identityIn(line, "+CGMI"); identity != printable(identity) {
			t.Errorf("identity %q", identity)
		}
		if plmn, _ := parseOperator(line); !strings.Contains(text, plmn.String()) {
			t.Errorf("operator %s", plmn)
		}
		if parseSIM(line) == "" || simFromRefusal(&wire.Refusal{Result: text}) == SIMReady {
			t.Error("impossible SIM state")
		}
	})
}
