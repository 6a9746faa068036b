package trace

import (
	"bytes"
	"encoding/base64"
	"fmt"
	"slices"
	"strings"
	"testing"

	"mbmsd/agent/keys/csk"
	"mbmsd/agent/mcptt/info"
	"mbmsd/agent/mcptt/multipart"
	"mbmsd/agent/mcptt/sdp"
	"mbmsd/agent/mcptt/usage"
	"mbmsd/modem/qmi"
)

const (
	imsi     = "001010123456789"
	imei     = "490154203237518"
	iccid    = "8900101234567890123F"
	msisdn   = "15550100199"
	clientID = "5f2c9e1a-77b3-4d08-9c41-0a1b2c3d4e5f"
	mikey    = "\x01\x1a\x05\x01secret\r\nsakke\xff\xfe data"
)

var identities = []string{"sip:alice@mcptt.example.org", "sip:" + imsi + "@ims.example.org", "urn:uuid:" + clientID, "digest-name", ""}

func encoded(text string) string { return base64.StdEncoding.EncodeToString([]byte(text)) }

func message(headers, contentType, body string) string {
	return fmt.Sprintf("MESSAGE sip:%s@192.0.2.1 SIP/2.0\r\nVia: SIP/2.0/UDP 192.0.2.9;branch=z9hG4bK1\r\nCall-ID:1@host\r\nCSeq: 1 MESSAGE\r\n"+
		"%sContent-Type: %s\r\nContent-Length: %d\r\n\r\n%s", imsi, headers, contentType, len(body), body)
}

func withHeader(header string) string { return message(header+"\r\n", "text/plain", "") }

func mixed(parts ...multipart.Part) (contentType, body string) {
	contentType, raw := multipart.Marshal(parts...)
	return contentType, string(raw)
}

func withParts(parts ...multipart.Part) string {
	contentType, body := mixed(parts...)
	return message("", contentType, body)
}

func part(mediaType, body string) multipart.Part {
	return multipart.Part{Type: mediaType, Body: []byte(body)}
}

var description = "v=0\r\no=bob 1 1 IN IP4 192.0.2.9\r\ns=-\r\nt=0 0\r\nm=application 40100 udp MCPTT\r\nc=IN IP4 239.10.1.1/1\r\n" +
	"a=key-mgmt:mikey " + encoded(mikey) + "\r\n"

type maskCase struct {
	name   string
	kind   Kind
	text   string
	hidden []string
	kept   []string
}

func maskCases(t testing.TB) []maskCase {
	key, err := csk.New(0x20000001, bytes.Repeat([]byte{7}, 16), "sip:alice@mcptt.example.org")
	if err != nil {
		t.Fatal(err)
	}
	sealed := string(info.Info{ClientID: "x"}.Marshal(key))
	_, cipherText, _ := strings.Cut(sealed, "CipherValue>")
	nestedType, nested := mixed(part("application/mikey", mikey))
	list := func(texts ...string) []string { return texts }
	return []maskCase{
		{"IMSI", AT, imsi, list(imsi), nil},
		{"IMEI", AT, `+CGSN: "` + imei + `"`, list(imei), list("+CGSN: ")},
		{"ICCID", AT, "+QCCID: " + iccid, list(iccid[:10], iccid[10:]), nil},
		{"own number", AT, `+CNUM: "Al","` + msisdn + `",145`, list(msisdn, "Al"), list(`",145`)},
		{"caller", AT, `+CLIP: "5550199",129`, list("5550199"), nil},
		{"SMS", AT, `+CMT: "+` + msisdn + `",,"26/01/01"`, list(msisdn), nil},
		{"its text", AT, "meet Carol at noon", list("Carol"), nil},
		{"TMGIs", AT, `+VSUSP: 1,0,"00000100F110","000002310410";`, nil, list(`+VSUSP: 1,0,"00000100F110","000002310410";`)},

		{"request line", SIP, withHeader("Max-Forwards: 70"), list(imsi), list("@192.0.2.1 SIP/2.0", "Call-ID:", "branch=z9hG4bK1")},
		{"addresses", SIP, withHeader("From: \"Bob \\\" Baker\" <sip:bob.b@x.org>;tag=1\r\nt: Carol Cook <sips:cc:pw1@y.org>\r\n" +
			"P-Asserted-Identity: <tel:+" + msisdn + ">,\r\n Dave <sip:+1-555-0100-177;npdi@z.org;user=phone>"),
			list("Bob", "Baker", "bob.b", "Carol", "pw1", msisdn, "Dave", "0100-177"), list("@x.org>;tag=1", "<tel:+", "user=phone")},
		{"instance", SIP, withHeader(`Contact: <sip:192.0.2.1>;+sip.instance="<urn:gsma:imei:49015420-323751-8>"`), list("49015420", "323751"), list("<sip:192.0.2.1>")},
		{"escaped", SIP, withHeader("Route: <sip:p.org;for=sip%3Aerin%40x.org>"), list("erin"), list("%40x.org")},
		{"own names in prose", SIP, withHeader(`Warning: 399 pf "ALICE as digest-name is not ` + clientID + `"`), list("ALICE", "digest-name", clientID), list("399 pf")},
		{"digest", SIP, withHeader("Authorization: Digest username=\"frank\", realm=\"ims.example.org\",\r\n nonce=\"n0nce\", response=\"6629fae4\", auts=bare9, algorithm=MD5"),
			list("frank", "n0nce", "6629fae4", "bare9"), list(`realm="ims.example.org"`, "Digest username=", "algorithm=MD5")},
		{"challenge", SIP, withHeader(`WWW-Authenticate: Digest nonce="randautn", ck="00ff11", ik="22ee33"`), list("randautn", "00ff11", "22ee33"), nil},
		{"bearer token", SIP, withHeader("proxy-authorization : Bearer t0ken.part"), list("t0ken", "part"), list("Bearer")},

		{"SDP", SIP, message("", "application/sdp", description+"a=crypto:1 AES inline:c2hvcnQ\r\nk=clear:hush\r\nd3JhcHBlZA\r\n"),
			list(encoded(mikey)[:12], "bob", "c2hvcnQ", "hush", "d3JhcHBlZA"), list("a=key-mgmt:mikey AAAA", "239.10.1.1/1", "40100 udp MCPTT")},
		{"binary MIKEY", SIP, withParts(part("application/mikey", mikey)), list("secret", "sakke", "\xff\xfe"), list("application/mikey", "\r\n--mc--")},
		{"MIKEY alone", SIP, message("", "application/mikey", encoded(mikey)), list(encoded(mikey)[:12]), nil},
		{"nested", SIP, message("", "multipart/mixed; boundary=\"o@uter\"", "hello\r\n--o@uter\r\nContent-Type: "+nestedType+"\r\n\r\n"+nested+"\r\n--o@uter--\r\nbye"),
			list("secret", "hello", "bye"), list(`boundary="o@uter"`, "--o@uter--", "--mc--")},
		{"cut short", SIP, strings.TrimSuffix(withParts(part("application/mikey", mikey)), "\r\n--mc--\r\n"), list("secret", "data"), nil},
		{"encoded part", SIP, message("Content-Transfer-Encoding: base64\r\n", "application/sdp", encoded("k=key")), list(encoded("k=key")), nil},
		{"UTF-16", SIP, message("", info.ContentType, "<\x00b\x00o\x00b\x00"), list("b\x00o\x00"), nil},
		{"other body", SIP, message("", "text/plain", "Grace is on duty"), list("Grace"), nil},
		{"mcptt-info", SIP, withParts(part(info.ContentType, string(info.Info{AccessToken: "tok@en.1", RequestURI: "sip:heidi@mcptt.example.org", ClientID: "dev-77"}.Marshal(nil))+"<![CDATA[ivan]]>")),
			list("tok@", "en.1", "heidi", "dev-77", "ivan"), list("@mcptt.example.org</mcpttURI>")},
		{"encrypted", SIP, withParts(part(usage.ContentType, sealed)), list(cipherText[:12]), list("EncryptedData")},
		{"usage", SIP, withParts(part(usage.ContentType, "<a><session-id>sip:call7@c.org</session-id><TMGI>00000100F110</TMGI><b>sip:judy@c.org</b></a>")),
			list("judy"), list("sip:call7@c.org", "00000100F110")},
	}
}

func TestTheFileHoldsNoIdentityOrKey(t *testing.T) {
	t.Parallel()
	cases := maskCases(t)
	r, path := started(t, Options{Identities: identities})
	for _, c := range cases {
		r.add(Record{Kind: c.kind, Data: []byte(c.text)})
	}
	file, capture := finish(t, r, path)
	for i, c := range cases {
		got := string(capture.Records[i].Data)
		if len(got) != len(c.text) {
			t.Errorf("%s: the length changed to that of %q", c.name, got)
		}
		for _, secret := range c.hidden {
			if !strings.Contains(c.text, secret) || strings.Contains(got, secret) || len(secret) > 6 && bytes.Contains(file, []byte(secret)) {
				t.Errorf("%s: %q was not in the input, or is still in %q", c.name, secret, got)
			}
		}
		for _, text := range c.kept {
			if !strings.Contains(got, text) {
				t.Errorf("%s: %q is gone from %q", c.name, text, got)
			}
		}
	}
}

func masked(m *masker, kind Kind, outgoing bool, text string) string {
	data := []byte(text)
	m.mask(Record{Kind: kind, Outgoing: outgoing, Data: data})
	return string(data)
}

func TestPseudonymsAgreeWithinATraceOnly(t *testing.T) {
	t.Parallel()
	const head = "SIP/2.0 200 OK\r\nFrom: <sip:roberta@a>\r\nTo: <sip:roberta@b>\r\nContact: <sip:rebecca@a>\r\n\r\n"
	names := func() (names []string) {
		for _, rest := range strings.Split(masked(newMasker(nil), SIP, false, head), "sip:")[1:] {
			names = append(names, rest[:7])
		}
		return names
	}
	if one, other := names(), names(); one[0] != one[1] || one[0] == one[2] || one[0] == other[0] {
		t.Errorf("got %q and %q", one, other)
	}
}

func TestAMaskedAnnouncementStillParses(t *testing.T) {
	t.Parallel()
	const alice = "sip:alice@mcptt.example.org"
	contentType, body := mixed(part("application/sdp", description), part("application/mikey", mikey), part(info.ContentType, string(info.Info{RequestURI: alice}.Marshal(nil))))
	_, got := cutHead([]byte(masked(newMasker(identities), SIP, false, message("", contentType, body))))
	parts, err := multipart.Parse(contentType, got)
	must(t, err)
	media, err := sdp.Parse(parts[0].Body)
	must(t, err)
	addressee, err := info.Parse(parts[2].Body, nil)
	must(t, err)
	if line := media.Lines[0]; !line.Protected || line.Subchannel.Group.Port() != 40100 || len(parts[1].Body) != len(mikey) || len(addressee.RequestURI) != len(alice) {
		t.Errorf("got %+v for %s", line, addressee.RequestURI)
	}
}

func TestQMIKeepsOnlyWhatTheDriverIsAbout(t *testing.T) {
	t.Parallel()
	frame := func(service, flags, number byte, value string) string {
		tlvs := append([]byte{2, 4, 0, 1, 0, 7, 0, 0x10, byte(len(value)), 0}, value...)
		return string(append([]byte{1, byte(12 + len(tlvs)), 0, 0x80, service, 1, flags, 1, 0, number, 0, byte(len(tlvs)), 0}, tlvs...))
	}
	const request, response, indication, uim, vendor = 0, 2, 4, 0x0B, 0xE3
	m := newMasker(nil)
	m.setup = &Setup{Suspension: &qmi.SuspensionIndication{Service: vendor, Message: 9}}
	masked(m, QMI, true, frame(qmiDMS, request, 0x22, ""))
	for name, c := range map[string][2]string{
		"an answer":           {frame(qmiDMS, response, 0x22, "EC25"), frame(qmiDMS, response, 0x22, "EC25")},
		"an IMEI in one":      {frame(qmiDMS, response, 0x22, "EC25 "+imei), frame(qmiDMS, response, 0x22, "EC25 000000000000000")},
		"another's answer":    {frame(qmiDMS, response, 0x24, "555"), frame(qmiDMS, response, 0x24, "\x00\x00\x00")},
		"news of bearers":     {frame(qmiWDS, indication, 0x68, "tmgi"), frame(qmiWDS, indication, 0x68, "tmgi")},
		"the declared notice": {frame(vendor, indication, 9, "tmgi"), frame(vendor, indication, 9, "tmgi")},
		"news of the SIM":     {frame(uim, indication, 0x32, "\x98\x00\x01"), strings.Replace(frame(uim, indication, 0x32, "\x00\x00\x00"), "\x01\x00\x07", "\x00\x00\x00", 1)},
	} {
		if got := masked(m, QMI, false, c[0]); got != c[1] {
			t.Errorf("%s: got %x, want %x", name, got, c[1])
		}
	}
}

// FuzzMask puts any text around a secret, on lines of its own.
func FuzzMask(f *testing.F) {
	for _, c := range maskCases(f) {
		f.Add(uint8(c.kind), []byte(c.text))
	}
	f.Add(uint8(QMI), []byte("\x01\x12\x00\x80\x02\x01\x02\x01\x00\x25\x00\x06\x00\x11\x03\x00123"))
	m := newMasker(identities)
	f.Fuzz(func(t *testing.T, kind uint8, data []byte) {
		masked(m, Kind(kind)%kinds, false, string(data))
		const secret = "quintessa"
		if bytes.Contains(bytes.ToLower(data), []byte(secret)) {
			return
		}
		half := len(data) / 2
		text := slices.Concat(data[:half], []byte("\r\nTo: <sip:"+secret+"@example.org>\r\n"), data[half:])
		if got := masked(m, SIP, false, string(text)); strings.Contains(got, secret) {
			t.Errorf("a user part is left in %q", got)
		}
	})
}
