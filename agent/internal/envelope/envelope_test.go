package envelope

import (
	"bytes"
	"errors"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"mbmsd/agent/api"
	"mbmsd/agent/keys/csk"
	"mbmsd/agent/mcptt"
	"mbmsd/agent/mcptt/info"
	"mbmsd/agent/mcptt/location"
	"mbmsd/agent/mcptt/multipart"
	"mbmsd/agent/mcptt/usage"
	"mbmsd/modem"
)

const (
	server   = "sip:mbms@pf.example.org"
	service  = "P-Asserted-Service: " + mcptt.Service + "\n"
	identity = "P-Asserted-Identity: <" + server + ">\n"
)

var (
	alice     = User{MCPTTID: "sip:alice@mcptt.example.org", PublicID: "sip:alice@ims.example.org"}
	usagePart = part(usage.ContentType, "usage")
	warning   = regexp.MustCompile(`^399 mbmsd "[ !#-\[\]-~]{1,240}"$`)
)

func part(mediaType, body string) multipart.Part {
	return multipart.Part{Type: mediaType, Body: []byte(body)}
}

func infoFor(id mcptt.URI, cipher Cipher) multipart.Part {
	return part(info.ContentType, string(info.Info{RequestURI: id}.Marshal(cipher)))
}

func single(headers, body string) api.Message {
	m := api.Message{Body: []byte(body)}
	for line := range strings.Lines(headers) {
		name, value, _ := strings.Cut(strings.TrimSuffix(line, "\n"), ": ")
		m.Headers = append(m.Headers, api.Header{Name: name, Value: value})
	}
	return m
}

func mixed(headers string, parts ...multipart.Part) api.Message {
	contentType, body := multipart.Marshal(parts...)
	return single(headers+"Content-Type: "+contentType, string(body))
}

// TS 24.379 14.3.2.
func TestReadTakesAMessageApart(t *testing.T) {
	for _, mikey := range []string{"\x01\x1a\x05\x80", "ARoF\r\ngA==\r\n"} {
		got, refusal := Read(mixed(service+identity, part(sdpType, "sdp"), part("text/plain", "ignored"), usagePart,
			infoFor("sip:alice@MCPTT.example.org", nil), part(mikeyType, mikey), part(location.ContentType, "location")), alice)
		want := Content{server, []byte("usage"), []byte("sdp"), []byte("\x01\x1a\x05\x80"), []byte("location")}
		if refusal != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("got %q, %v", got, refusal)
		}
	}
	got, refusal := Read(single("p-asserted-SERVICE: urn:other, "+mcptt.Service+"\nc: "+location.ContentType, "request"), alice)
	if refusal != nil || !reflect.DeepEqual(got, Content{Location: []byte("request")}) {
		t.Errorf("a single body: %q, %v", got, refusal)
	}
}

// RFC 3325 9.1.
func TestTheServerIsTheAssertedSIPURI(t *testing.T) {
	for _, value := range []string{
		server, "MBMS <" + server + ">", "<" + server + "?Subject=x>", "tel:+15550100," + server,
		`"A \", <sip:wrong@example.org>" <tel:+15550100>, "B" <` + server + ">;x=y",
		"<tel:+15550100>\np-asserted-identity: <" + server + ">",
	} {
		if got, refusal := Read(mixed(service+"P-Asserted-Identity: "+value+"\n", usagePart), alice); refusal != nil || got.Server != server {
			t.Errorf("%s: %q, %v", value, got.Server, refusal)
		}
	}
}

func TestRefusalsNameTheirCause(t *testing.T) {
	const both = service + identity
	key, _ := csk.New(0x20000001, make([]byte, csk.KeySize), alice.MCPTTID)
	for _, test := range []struct {
		m      api.Message
		status int
		want   string
	}{
		{mixed(identity, usagePart), 403, "P-Asserted-Service"},
		{mixed(identity+"P-Asserted-Service: "+mcptt.Service+"x\n", usagePart), 403, "P-Asserted-Service"},
		{mixed(both, usagePart, infoFor("sip:Alice@mcptt.example.org", nil)), 403, "not this user's"},
		{mixed(both, usagePart, infoFor(alice.MCPTTID, key)), 403, `"140 unable to decrypt XML content"`},
		{mixed(both, usagePart, infoFor("", nil)), 400, "no mcptt-request-uri"},
		{mixed(both, usagePart, part(info.ContentType, "<mcpttinfo>")), 400, "mcptt-info"},
		{mixed(both, usagePart, usagePart), 400, "more than one"},
		{mixed(both, usagePart, part(mikeyType, "!")), 400, "base64"},
		{mixed(service, usagePart), 400, "P-Asserted-Identity"},
		{mixed(service+"P-Asserted-Identity: <tel:+15550100>\n", usagePart), 400, "no SIP URI"},
		{mixed(service+"P-Asserted-Identity: <sip:a\r@b>\n", usagePart), 400, "percent-encoded"},
		{mixed(service+"P-Asserted-Identity: <sip:a@b\n", usagePart), 400, "no >"},
		{single(both, "untyped"), 400, "Content-Type"},
		{single(both+"c: multipart/mixed", "x"), 400, "no boundary"},
		{mixed(strings.Repeat(both, MaxHeaders), usagePart), 400, "the limit is 256"},
		{mixed(both, part(usage.ContentType, strings.Repeat("x", MaxBody))), 413, "the limit is"},
		{single("c: text/plain", "hello"), 415, Accept},
		{single(both, ""), 415, Accept},
		{mixed(both+"e: gzip\n", usagePart), 415, "identity"},
	} {
		_, refusal := Read(test.m, alice)
		if refusal == nil {
			t.Fatalf("no refusal with %s", test.want)
		}
		r := refusal.Response()
		if r.Status != test.status || !warning.MatchString(r.Headers[0].Value) || !strings.Contains(r.Headers[len(r.Headers)-1].Value, test.want) {
			t.Errorf("got %+v, want %d with %s", r, test.status, test.want)
		}
	}
}

func TestResponses(t *testing.T) {
	cause := errors.New("a \"b\"\r\nc\\é")
	sanitised := api.Header{Name: "Warning", Value: `399 mbmsd "a 'b'  c??"`}
	for _, test := range [][2]api.Response{
		{OK(""), {Status: 200, Reason: "OK", Headers: []api.Header{}}},
		{OK(cause.Error()), {Status: 200, Reason: "OK", Headers: []api.Header{sanitised}}},
		{NotAcceptable(cause).Response(), {Status: 488, Reason: "Not Acceptable Here", Headers: []api.Header{sanitised}}},
		{Unavailable(cause, 1500*time.Millisecond).Response(), {Status: 503, Reason: "Service Unavailable", Headers: []api.Header{sanitised, {Name: "Retry-After", Value: "2"}}}},
		{KeyRejected(cause).Response(), {Status: 488, Reason: "Not Acceptable Here", Headers: []api.Header{
			{Name: "Warning", Value: `399 mbmsd "136 authentication of the MIKEY-SAKE I_MESSAGE failed"`},
		}}},
	} {
		if !reflect.DeepEqual(test[0], test[1]) {
			t.Errorf("got %+v, want %+v", test[0], test[1])
		}
	}
	if !errors.Is(KeyRejected(cause), cause) || !warning.MatchString(OK(strings.Repeat("x", 999)).Headers[0].Value) {
		t.Error("a cause is lost, or a long warning is not cut")
	}
}

// TS 24.379 14.3.3.2.
func TestAReportHasItsHeadersAndBodies(t *testing.T) {
	m := UsageReport(alice, server, []byte("usage"))
	want := mixed(`Accept-Contact: *;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt";require;explicit
P-Preferred-Identity: <sip:alice@ims.example.org>
P-Preferred-Service: urn:urn-7:3gpp-service.ims.icsi.mcptt
`, usagePart, infoFor(alice.MCPTTID, nil))
	if want.RequestURI = server; !reflect.DeepEqual(m, want) {
		t.Errorf("got %q", m)
	}

	protected := alice
	protected.Cipher, _ = csk.New(0x20000001, make([]byte, csk.KeySize), alice.MCPTTID)
	m = LocationReport(protected, server, []byte("location"))
	m.Headers = append(m.Headers, single(service, "").Headers...)
	got, refusal := Read(m, protected)
	if refusal != nil || string(got.Location) != "location" || bytes.Contains(m.Body, []byte(alice.MCPTTID)) ||
		!slices.Contains(m.Headers, api.Header{Name: "Accept-Contact", Value: "*;+g.3gpp.mcptt;require;explicit"}) {
		t.Errorf("got %q, %v", m, refusal)
	}
}

func TestOnlyASuspensionIsUrgent(t *testing.T) {
	tmgis := []modem.TMGI{{Service: 1}}
	if !Urgent(UsageReport(alice, server, usage.Suspension{TMGIs: tmgis}.Marshal())) || Urgent(UsageReport(alice, server, usage.Listening{TMGIs: tmgis}.Marshal())) {
		t.Error("Urgent does not tell the two reports apart")
	}
}

func FuzzRead(f *testing.F) {
	seed := mixed("", usagePart, infoFor(alice.MCPTTID, nil), part(mikeyType, "AQ=="))
	f.Add(service+identity+"c: "+seed.Headers[0].Value, string(seed.Body))
	f.Add(service+`P-Asserted-Identity: "a\"" <sip:b?c>, tel:1`+"\nc: "+usage.ContentType, "x")
	f.Fuzz(func(t *testing.T, headers, body string) {
		c, refusal := Read(single(headers, body), alice)
		if refusal != nil {
			if r := refusal.Response(); r.Status/100 != 4 || !warning.MatchString(r.Headers[0].Value) {
				t.Fatalf("refused with %+v", r)
			}
		} else if _, err := mcptt.ParseURI(string(c.Server)); c.Usage != nil && err != nil {
			t.Fatal(err)
		}
	})
}
