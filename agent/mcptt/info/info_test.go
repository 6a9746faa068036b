package info

import (
	"bytes"
	"errors"
	"os"
	"strings"
	"testing"

	"mbmsd/agent/keys/csk"
	"mbmsd/hal/testenv"
)

var whole = Info{AccessToken: `a<b>&"c`, RequestURI: "sip:a&b@example.org", ClientID: "urn:uuid:1"}

func TestOtherPartiesBodies(t *testing.T) {
	for name, want := range map[string]Info{
		"mcop-mcptt-info.xml":    {RequestURI: "sip:user-a@example.test"},
		"sipp-register-body.xml": {AccessToken: "ACCESS-TOKEN", ClientID: "urn:uuid:00000000-0000-1000-8000-AABBCCDDEEFF"},
	} {
		data, _ := os.ReadFile(testenv.Shared(t, "samples/mcptt/"+name))
		if got, err := Parse(data, nil); err != nil || got != want {
			t.Errorf("%s: %+v, %v", name, got, err)
		}
	}
}

func TestForms(t *testing.T) {
	for document, want := range map[string]string{
		`<mcpttinfo><mcptt-Params><mcptt-request-uri> sip:a@b </mcptt-request-uri></mcptt-Params></mcpttinfo>`:                                                        "sip:a@b",
		`<i:mcpttinfo xmlns:i="x"><i:mcptt-Params><i:new/><i:mcptt-request-uri><i:mcpttURI>sip:a@b</i:mcpttURI></i:mcptt-request-uri></i:mcptt-Params></i:mcpttinfo>`: "sip:a@b",
		`<mcpttinfo><mcptt-Params><mcptt-request-uri>a b</mcptt-request-uri></mcptt-Params></mcpttinfo>`:                                                              "percent-encoded",
		`<other/>`: "<mcpttinfo>",
	} {
		if got, err := Parse([]byte(document), nil); string(got.RequestURI) != want && (err == nil || !strings.Contains(err.Error(), want)) {
			t.Errorf("%s: %+v, %v", document, got, err)
		}
	}
}

func TestEncryptedValuesNeedTheirKey(t *testing.T) {
	key, _ := csk.New(0x20000001, bytes.Repeat([]byte{1}, csk.KeySize), whole.RequestURI)
	other, _ := csk.New(0x20000001, bytes.Repeat([]byte{2}, csk.KeySize), whole.RequestURI)
	sealed := whole.Marshal(key)
	for _, body := range [][]byte{sealed, whole.Marshal(nil)} {
		if got, err := Parse(body, key); err != nil || got != whole {
			t.Errorf("%s: %+v, %v", body, got, err)
		}
	}
	for _, cipher := range []Cipher{nil, other} {
		if _, err := Parse(sealed, cipher); !errors.Is(err, ErrProtected) || bytes.Contains(sealed, []byte("example.org")) {
			t.Errorf("%s with %v: %v", sealed, cipher, err)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add(whole.Marshal(nil))
	f.Fuzz(func(t *testing.T, data []byte) {
		if first, err := Parse(data, nil); err == nil {
			if second, err := Parse(first.Marshal(nil), nil); err != nil || second != first {
				t.Fatalf("%+v came back as %+v, %v", first, second, err)
			}
		}
	})
}
