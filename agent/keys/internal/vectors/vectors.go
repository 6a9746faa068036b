// Package vectors reads, for tests, the published vectors and other parties'
// messages in the shared folder, and compares results with them.
package vectors

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"encoding/json"
	"os"
	"strings"
	"testing"
	"time"

	"mbmsd/hal/testenv"
)

// Hex is octets written in hexadecimal.
type Hex []byte

// UnmarshalText implements encoding.TextUnmarshaler.
func (h *Hex) UnmarshalText(text []byte) (err error) {
	*h, err = hex.AppendDecode(nil, text)
	return err
}

// Uint32 reads four octets.
func (h Hex) Uint32() uint32 { return binary.BigEndian.Uint32(h) }

// Path gives the path of a sample, or skips the test.
func Path(t testing.TB, name string) string {
	t.Helper()
	return testenv.Shared(t, "samples/mikey/"+name)
}

// File gives the content of a sample, or skips the test.
func File(t testing.TB, name string) []byte {
	t.Helper()
	return Must(os.ReadFile(Path(t, name)))
}

// Read decodes a JSON sample, or skips the test.
func Read[T any](t testing.TB, name string) (v T) {
	t.Helper()
	if err := json.Unmarshal(File(t, name), &v); err != nil {
		t.Fatalf("%s: %v", name, err)
	}
	return v
}

// RFC gives the hexadecimal values of one example from the RFCs.
func RFC(t testing.TB, example string) map[string]Hex {
	t.Helper()
	values := map[string]Hex{}
	for name, value := range Read[map[string]any](t, "rfc-vectors.json")[example].(map[string]any) {
		var h Hex
		if text, ok := value.(string); ok && h.UnmarshalText([]byte(text)) == nil {
			values[name] = h
		}
	}
	return values
}

// Expect compares octets with a vector, which must not be missing.
func Expect(t testing.TB, name string, got, want []byte) {
	t.Helper()
	if len(want) == 0 || !bytes.Equal(got, want) {
		t.Errorf("%s = %x, want %x", name, got, want)
	}
}

// ExpectError demands an error that holds each of the phrases.
func ExpectError(t testing.TB, err error, phrases ...string) {
	t.Helper()
	if err == nil {
		t.Fatalf("no error, want one with %q", phrases)
	}
	for _, phrase := range phrases {
		if !strings.Contains(err.Error(), phrase) {
			t.Errorf("error %q lacks %q", err, phrase)
		}
	}
}

// Must is for set-up that no test expects to fail.
func Must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// Message is the form of the samples that hold an I_MESSAGE.
type Message struct {
	Data      []byte `json:"i_message_base64"`
	Initiator string `json:"initiator_uri"`
	Responder string `json:"responder_uri"`
	Expect    struct {
		Time      time.Time `json:"time_utc"`
		Purpose   uint8     `json:"purpose_tag"`
		Key       Hex
		Plaintext Hex `json:"key_parameters_plaintext"`
	}
	Decoded struct {
		CSBID    Hex `json:"csb_id"`
		Payloads []struct {
			Type  string
			Role  uint8
			Value Hex
		}
	}
	RTCP  Hex `json:"rtcp_plaintext"`
	SRTCP []struct {
		CSID        uint8 `json:"cs_id"`
		First       Hex   `json:"encrypted_index_1"`
		Second      Hex   `json:"encrypted_index_2"`
		Unencrypted Hex   `json:"unencrypted_index_1"`
	}
}
