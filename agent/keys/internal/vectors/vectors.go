// Package vectors reads, for tests, the published vectors and other parties'
// messages in the shared folder.
package vectors

import (
	"encoding/binary"
	"encoding/hex"
	"encoding/json"
	"os"
	"testing"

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

// Must is for set-up that no test expects to fail.
func Must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}
