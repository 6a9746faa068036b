package usage

import (
	"bytes"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"reflect"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"mbmsd/agent/mcptt"
	"mbmsd/hal/testenv"
	"mbmsd/modem"
)

func init() { _ = flag.Set("rapid.seed", "1") }

var (
	one, two = modem.TMGI{Service: 1}, modem.TMGI{Service: 2}
	area1    = []modem.SAI{1}
)

const inArea1 = "<mbms-service-areas>0001</mbms-service-areas>"

func body(content string) []byte {
	return []byte(`<mcptt-mbms-usage-info xmlns="` + Namespace + `">` + content + `<version>1</version></mcptt-mbms-usage-info>`)
}

func announcing(tmgi modem.TMGI, content string) string {
	return fmt.Sprintf("<announcement><TMGI>%s</TMGI>%s</announcement>", tmgi, content)
}

func TestSamples(t *testing.T) {
	in := func(mcc, mnc uint16) modem.TMGI { return one.In(modem.PLMN{MCC: mcc, MNC: mnc, MNCDigits: 2}) }
	for file, want := range map[string]Info{
		"openmcx-announcement.xml":        {Announcements: []Announcement{{TMGI: in(999, 70), QCI: 65, Areas: area1, GPMS: 2, ReportSuspension: true}}},
		"openmcx-announcement-rohc.xml":   {Announcements: []Announcement{{TMGI: one, Areas: area1, GPMS: 2, ReportSuspension: true, ROHC: true}}},
		"composed-announcement-early.xml": {Announcements: []Announcement{{TMGI: in(1, 1), QCI: 65, Areas: []modem.SAI{1, 258}, GPMS: 2, ReportSuspension: true}}},
		"openmcx-musik-download.xml":      {MuSiK: &MuSiKDownload{}},
		"openmcx-listening-session.xml":   {Listening: &Listening{Listening: true, SessionID: "sip:s@example.test", TMGIs: []modem.TMGI{one}}},
	} {
		data, err := os.ReadFile(testenv.Shared(t, "samples/mcptt/"+file))
		if err != nil {
			t.Fatal(err)
		}
		if got, err := Parse(data); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s: got %+v, %v", file, got, err)
		}
	}
}

func TestABadAnnouncementSparesTheOthers(t *testing.T) {
	for _, c := range [][2]string{
		{"<announcement>" + inArea1 + "</announcement>", "announcement 1: <TMGI> is missing"},
		{"<announcement><TMGI>00001</TMGI></announcement>", "6 or 12 hex digits"},
		{announcing(two, "<mbms-service-areas/>"), "want 4 hex digits"},
		{announcing(two, "<mbms-service-areas>0</mbms-service-areas>"), "want 4 hex digits"},
		{announcing(two, "<mbms-service-areas>020001</mbms-service-areas>"), "the count less one"},
		{announcing(two, "<mbms-service-areas><mbms-service-area-id/></mbms-service-areas>"), "<mbms-service-area-id>"},
		{announcing(two, inArea1+inArea1), "appears 2 times"},
		{announcing(two, inArea1+"<GPMS>0</GPMS>"), `TMGI 000002: <GPMS>: "0": want a number from 1`},
		{announcing(two, inArea1+"<QCI>high</QCI>"), "<QCI>"},
		{announcing(two, inArea1) + announcing(two, ""), "more than one announcement"},
	} {
		info, err := Parse(body(c[0] + announcing(one, inArea1)))
		if err != nil || len(info.Announcements) != 1 || info.Announcements[0].TMGI != one || !strings.Contains(fmt.Sprint(info.Rejected), c[1]) {
			t.Errorf("%s: got %+v, %v; want %q", c[0], info, err, c[1])
		}
	}
}

func TestWhatAnAnnouncementMeans(t *testing.T) {
	plain := Announcement{TMGI: one, Areas: area1, GPMS: 4, ReportSuspension: true}
	for content, want := range map[string]Announcement{
		inArea1: plain,
		inArea1 + "<frequency>01189C</frequency>":                                                      plain,
		inArea1 + "<frequency>2140000000</frequency>":                                                  plain,
		inArea1 + "<report-suspension>perhaps</report-suspension>":                                     plain,
		inArea1 + `<GPMS xmlns="urn:example:other">9</GPMS>`:                                           plain,
		"<mbms-service-areas>\n 0100010001 </mbms-service-areas>":                                      plain,
		"<mbms-service-areas><mbms-service-area-id>000001</mbms-service-area-id></mbms-service-areas>": plain,
		inArea1 + "<frequency>0</frequency><GPMS>2</GPMS><report-suspension>0</report-suspension>":     {TMGI: one, Areas: area1, GPMS: 2, HasFrequency: true},
		"<QCI>65</QCI>": {TMGI: one, Cancelled: true},
	} {
		info, err := Parse(body(announcing(one, content) + "<GPMS>4</GPMS>"))
		if err != nil || !reflect.DeepEqual(info.Announcements, []Announcement{want}) {
			t.Errorf("%s: got %+v, %v", content, info, err)
		}
	}
}

func TestGeneralPurposeCountsOnlyWhereItAgrees(t *testing.T) {
	report := Listening{Listening: true, GeneralPurpose: true, TMGIs: []modem.TMGI{one}}.Marshal()
	if info, err := Parse(bytes.Replace(report, []byte("true"), []byte("false"), 1)); err != nil || info.Listening.GeneralPurpose {
		t.Errorf("got %+v, %v", info.Listening, err)
	}
}

func TestRefusedBodies(t *testing.T) {
	for want, data := range map[string][]byte{
		"root element":               []byte("<mcpttinfo/>"),
		"urn:example:other":          []byte(`<mcptt-mbms-usage-info xmlns="urn:example:other"/>`),
		"syntax error":               body("<announcement>"),
		"the limit is 256":           body(strings.Repeat("<announcement/>", MaxAnnouncements+1)),
		"<TMGI> is missing":          Listening{}.Marshal(),
		"<suspended-TMGI> is":        Suspension{}.Marshal(),
		"names no group":             MuSiKDownload{Explicit: true}.Marshal(),
		"<session-id>":               Listening{SessionID: "a b", TMGIs: []modem.TMGI{one}}.Marshal(),
		"more than one MuSiK":        body("<anyExt><mbms-defaultMuSiK-download/><mbms-defaultMuSiK-download/></anyExt>"),
		"listening or not-listening": bytes.Replace(Listening{}.Marshal(), []byte("not-listening"), []byte("deaf"), 1),
	} {
		if _, err := Parse(data); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestFormsRefuseWhatTheyCannotHold(t *testing.T) {
	if _, err := MarshalAnnouncements(Latest, Announcement{TMGI: one}); err == nil {
		t.Error("a bearer without areas was announced")
	}
	if _, err := MarshalAnnouncements(RootGPMS, Announcement{TMGI: one, Areas: area1, GPMS: 2}, Announcement{TMGI: two, Areas: area1}); err == nil {
		t.Error("a media-only bearer was given the root's GPMS")
	}
}

func TestXmllintAcceptsWhatWeWrite(t *testing.T) {
	t.Parallel()
	xmllint, tmgis := testenv.Tool(t, "xmllint"), []modem.TMGI{one, two}
	bearer := Announcement{TMGI: one, QCI: 65, HasFrequency: true, Areas: []modem.SAI{1, 2}, GPMS: 2, ReportSuspension: true, ROHC: true}
	own, _ := MarshalAnnouncements(OwnGPMS, bearer)
	root, _ := MarshalAnnouncements(RootGPMS, bearer)
	for _, c := range []struct {
		data             []byte
		gpms, suspension bool
	}{
		{Listening{Listening: true, GeneralPurpose: true, TMGIs: tmgis}.Marshal(), true, true},
		{Listening{SessionID: "sip:1&2@example.org", GeneralPurpose: true, TMGIs: tmgis}.Marshal(), true, true},
		{MuSiKDownload{Groups: []mcptt.URI{"sip:g@x"}}.Marshal(), true, true},
		// One schema has no suspension report, and the other has room for one suspended TMGI.
		{Suspension{Suspending: true, TMGIs: tmgis[:1], Others: tmgis[1:]}.Marshal(), false, true},
		{Suspension{TMGIs: tmgis[:1]}.Marshal(), false, true},
		{Suspension{TMGIs: tmgis}.Marshal(), false, false},
		{own, true, false},
		{root, false, true},
	} {
		for schema, valid := range map[string]bool{"gpms": c.gpms, "suspension": c.suspension} {
			cmd := exec.Command(xmllint, "--nonet", "--noout", "--schema", testenv.Shared(t, "spec/usage-info-"+schema+".xsd"), "-")
			cmd.Stdin = bytes.NewReader(c.data)
			if output, err := cmd.CombinedOutput(); (err == nil) != valid {
				t.Errorf("%s\nagainst the %s schema: %s", c.data, schema, output)
			}
		}
	}
}

func TestSuspensionCountsTheBearersItNames(t *testing.T) {
	for suspending, count := range map[bool]string{true: "2", false: "1"} {
		data := Suspension{Suspending: suspending, TMGIs: []modem.TMGI{one}, Others: []modem.TMGI{two}}.Marshal()
		if !bytes.Contains(data, []byte("<number-of-reported-bearers>"+count+"<")) || bytes.Contains(data, []byte("other-TMGI")) != suspending {
			t.Errorf("got %s", data)
		}
	}
}

func TestBodiesRoundTrip(t *testing.T) {
	tmgi := rapid.Custom(func(t *rapid.T) modem.TMGI {
		plmn, _ := modem.ParsePLMN(rapid.StringMatching(`([0-9]{5,6})?`).Draw(t, "plmn"))
		return modem.TMGI{Service: rapid.Uint32Max(1<<24-1).Draw(t, "service"), PLMN: plmn}
	})
	rapid.Check(t, func(t *rapid.T) {
		tmgis := rapid.SliceOfNDistinct(tmgi, 1, 8, rapid.ID).Draw(t, "tmgis")
		uri := mcptt.URI(rapid.StringMatching(`sip:[a-z&']{1,9}@x`).Draw(t, "uri"))
		flag := rapid.Bool()
		form, line := Form(rapid.Uint8Max(2).Draw(t, "form")), rapid.IntRange(0, 9).Draw(t, "line")
		var announcements []Announcement
		for _, tmgi := range tmgis {
			a := Announcement{TMGI: tmgi, Cancelled: true}
			if flag.Draw(t, "announced") {
				a = Announcement{
					TMGI: tmgi, QCI: rapid.Uint8().Draw(t, "qci"), GPMS: line, HasFrequency: true, Frequency: modem.EARFCN(rapid.Uint16().Draw(t, "earfcn")),
					Areas:            rapid.SliceOfNDistinct(rapid.Make[modem.SAI](), 1, MaxAreas, rapid.ID).Draw(t, "areas"),
					ReportSuspension: flag.Draw(t, "report"), ROHC: flag.Draw(t, "rohc"),
				}
			}
			announcements = append(announcements, a)
		}
		announced, _ := MarshalAnnouncements(form, announcements...)
		l := Listening{Listening: flag.Draw(t, "listening"), SessionID: uri, GeneralPurpose: flag.Draw(t, "general"), TMGIs: tmgis}
		s := Suspension{Suspending: true, TMGIs: tmgis[:1], Others: tmgis}
		d := MuSiKDownload{Explicit: flag.Draw(t, "explicit"), Groups: []mcptt.URI{uri}}
		for data, want := range map[string]Info{
			string(announced): {Announcements: announcements}, string(l.Marshal()): {Listening: &l},
			string(s.Marshal()): {Suspension: &s}, string(d.Marshal()): {MuSiK: &d},
		} {
			if got, err := Parse([]byte(data)); !reflect.DeepEqual(got, want) {
				t.Fatalf("%s came back as %+v, %v", data, got, err)
			}
		}
	})
}

func FuzzParse(f *testing.F) {
	f.Add(body(announcing(one, inArea1+"<GPMS>2</GPMS>") + announcing(two, "")))
	f.Add(Listening{SessionID: "sip:s@x", GeneralPurpose: true, TMGIs: []modem.TMGI{one}}.Marshal())
	f.Add(Suspension{TMGIs: []modem.TMGI{one}}.Marshal())
	f.Add(MuSiKDownload{Groups: []mcptt.URI{"sip:g@x"}}.Marshal())
	f.Fuzz(func(t *testing.T, data []byte) {
		info, err := Parse(data)
		if err != nil {
			return
		}
		built, err := MarshalAnnouncements(OwnGPMS, info.Announcements...)
		if again, _ := Parse(built); err != nil || !reflect.DeepEqual(again.Announcements, info.Announcements) {
			t.Errorf("%+v came back as %+v, %v", info, again, err)
		}
	})
}
