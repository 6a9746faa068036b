package location

import (
	"bytes"
	"errors"
	"os"
	"reflect"
	"strings"
	"testing"
	"time"

	"mbmsd/agent/keys/csk"
	"mbmsd/hal/testenv"
	"mbmsd/modem"
)

const ecgi = "0010010000000000000000000100000001"

func wrap(content string) []byte {
	return []byte(`<location-info xmlns="urn:3gpp:ns:mcpttLocationInfo:1.0">` + content + `</location-info>`)
}

func expect(t *testing.T, data []byte, want Info) {
	t.Helper()
	if got, err := Parse(data); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("%s\ngave %+v %+v %+v, %v", data, got.Configuration, got.Request, got.Report, err)
	}
}

func TestVectorcoresConfiguration(t *testing.T) {
	data, _ := os.ReadFile(testenv.Shared(t, "samples/mcptt/vectorcore-location-config.xml"))
	expect(t, data, Info{Configuration: &Configuration{
		Wanted: &Wanted{Cell: true}, MinInterval: time.Minute,
		Triggers: []Trigger{{ID: "vectorcore-periodic", Event: PeriodicReport, Value: "60"}},
	}})
}

// Each body is in the order of TS 24.379 F.3.2.
var (
	configurationXML = wrap(`<Configuration ConfigScope="Update"><NonEmergencyLocationInformation><ServingEcgi/><MbsfnArea/>` +
		`<minimumIntervalLength>10</minimumIntervalLength></NonEmergencyLocationInformation><TriggeringCriteria>` +
		`<CellChange><AnyCellChange TriggerId="a"/><ExitSpecificCell TriggerId="b">` + ecgi + `</ExitSpecificCell></CellChange>` +
		`<MbmsSaChange><EnterSpecificMbmsSa TriggerId="c">1</EnterSpecificMbmsSa><anyExt><EnterSpecificMbmsSa TriggerId="d">2</EnterSpecificMbmsSa></anyExt></MbmsSaChange>` +
		`<MbsfnAreaChange><anyExt><AnyMbsfnAreaChange TriggerId="e"/></anyExt></MbsfnAreaChange><PeriodicReport TriggerId="f&amp;">60</PeriodicReport>` +
		`<GeographicalAreaChange/><anyExt><Novel TriggerId="g">5</Novel></anyExt></TriggeringCriteria>` +
		`<anyExt><EmergencyTriggeringCriteria><PeriodicReport TriggerId="h">5</PeriodicReport><GeographicalAreaChange/></EmergencyTriggeringCriteria></anyExt></Configuration>`)
	requestXML = wrap(`<Request RequestId="r&lt;1"/>`)
	reportXML  = wrap(`<Report ReportID="r" ReportType="NonEmergency"><TriggerId>a</TriggerId><TriggerId>b&amp;</TriggerId><CurrentLocation>` +
		`<CurrentServingEcgi><Ecgi>` + ecgi + `</Ecgi></CurrentServingEcgi><MbmsSaId><SaId TriggerId="">258</SaId></MbmsSaId>` +
		`<MbsfnArea><MbsfnAreaId TriggerId="">0</MbsfnAreaId></MbsfnArea></CurrentLocation></Report>`)
)

func TestBothDirections(t *testing.T) {
	configuration := Configuration{Update: true, Wanted: &Wanted{Cell: true, MBSFNArea: true}, MinInterval: 10 * time.Second, Triggers: []Trigger{
		{"a", AnyCellChange, "", false}, {"b", ExitCell, ecgi, false}, {"c", EnterServiceArea, "1", false}, {"d", EnterServiceArea, "2", false},
		{"e", AnyMBSFNAreaChange, "", false}, {"f&", PeriodicReport, "60", false}, {"g", "Novel", "5", false}, {"h", PeriodicReport, "5", true},
	}}
	request := Request{ID: "r<1"}
	report := Report{ID: "r", Triggers: []string{"a", "b&"}, Cell: ecgi, ServiceArea: "258", MBSFNArea: "0"}
	expect(t, configurationXML, Info{Configuration: &configuration})
	expect(t, requestXML, Info{Request: &request})
	expect(t, reportXML, Info{Report: &report})
	for _, pair := range [][2][]byte{{configuration.Marshal(), configurationXML}, {request.Marshal(), requestXML}, {report.Marshal(nil), reportXML}} {
		if !bytes.Equal(pair[0], pair[1]) {
			t.Errorf("wrote %s\nwant  %s", pair[0], pair[1])
		}
	}
}

func TestDeparturesFromTheSchema(t *testing.T) {
	expect(t, []byte(`<location-info><new/><Request/></location-info>`), Info{Request: &Request{}})
	expect(t, wrap(`<Configuration><TriggeringCriteria><AnyPlmnChange/></TriggeringCriteria></Configuration>`),
		Info{Configuration: &Configuration{Triggers: []Trigger{{Event: AnyPLMNChange}}}})
	expect(t, wrap(`<Report ReportId="1" ReportType="Emergency"><CurrentLocation><MbmsSaId> 007 </MbmsSaId></CurrentLocation></Report>`),
		Info{Report: &Report{ID: "1", Emergency: true, ServiceArea: "7"}})
}

func TestPlacesAreEncryptedUnderACSK(t *testing.T) {
	key, _ := csk.New(0x20000001, make([]byte, csk.KeySize), "sip:a@b")
	_, sealed, _ := strings.Cut(string(Report{Cell: ecgi}.Marshal(key)), `<CurrentServingEcgi type="Encrypted">`)
	sealed, _, _ = strings.Cut(sealed, "</CurrentServingEcgi>")
	if plain, err := key.Open([]byte(sealed)); err != nil || string(plain) != "<Ecgi>"+ecgi+"</Ecgi>" {
		t.Errorf("got %s, %v", plain, err)
	}
}

func TestPlaces(t *testing.T) {
	cell := modem.Cell{PLMN: modem.PLMN{MCC: 1, MNC: 1, MNCDigits: 2}, ID: 0x101, TAC: 5, HasID: true, HasTAC: true}
	for _, test := range [][2]Place{
		{CellPlace(cell), ecgi},
		{TrackingAreaPlace(cell), "0010010000000000000101"},
		{PLMNPlace(modem.PLMN{MCC: 310, MNC: 410, MNCDigits: 3}), "310410"},
		{CellPlace(modem.Cell{PLMN: cell.PLMN}), ""},
		{CellPlace(modem.Cell{ID: 1, HasID: true}), ""},
		{CellPlace(modem.Cell{PLMN: cell.PLMN, ID: 1 << 28, HasID: true}), ""},
	} {
		if test[0] != test[1] {
			t.Errorf("got %q, want %q", test[0], test[1])
		}
	}
}

func TestTriggersWithoutACondition(t *testing.T) {
	for event, value := range map[Event]string{
		EnterCell: ecgi[1:], ExitCell: ecgi[:33] + "2", EnterPLMN: "00101", ExitPLMN: "00x001",
		EnterServiceArea: "65536", EnterMBSFNArea: "256", PeriodicReport: "0", "TravelledDistance": "100",
	} {
		if _, err := (Trigger{Event: event, Value: value}).Condition(); err == nil || errors.Is(err, ErrNoCondition) != (value == "100") {
			t.Errorf("%s %s: %v", event, value, err)
		}
	}
}

func TestRefusals(t *testing.T) {
	for content, want := range map[string]string{
		``:   "no Configuration",
		`<a`: "syntax error",
		`<Request RequestId="` + strings.Repeat("x", MaxIDLength+1) + `"/>`:                          "the limit is 256",
		`<Configuration>` + strings.Repeat(`<a TriggerId="1"/>`, MaxTriggers+1) + `</Configuration>`: "the limit is 512",
		`<Configuration><minimumIntervalLength>soon</minimumIntervalLength></Configuration>`:         "whole seconds",
		`<Report><CurrentLocation><MbsfnArea>300</MbsfnArea></CurrentLocation></Report>`:             "0 to 255",
	} {
		if _, err := Parse(wrap(content)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.60s: got %v, want %s", content, err, want)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add(configurationXML)
	f.Add(requestXML)
	f.Add(reportXML)
	f.Fuzz(func(t *testing.T, data []byte) {
		switch info, _ := Parse(data); {
		case info.Request != nil:
			expect(t, info.Request.Marshal(), info)
		case info.Report != nil:
			expect(t, info.Report.Marshal(nil), info)
		case info.Configuration != nil:
			for _, trigger := range info.Configuration.Triggers {
				if c, err := trigger.Condition(); err == nil && c.Kind == Periodic && c.Period < time.Second {
					t.Fatalf("%+v has the period %v", trigger, c.Period)
				}
			}
		}
	})
}
