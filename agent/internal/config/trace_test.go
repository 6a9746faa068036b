package config

import (
	"strings"
	"testing"
)

func TestATracesSize(t *testing.T) {
	for value, want := range map[string]int64{
		`"64KiB"`: 64 << 10, `"4 MiB"`: 4 << 20, `"1GiB"`: 1 << 30, `100000`: 100000,
		`"63KiB"`: 0, `"2GiB"`: 0, `"-1MiB"`: 0, `"4MB"`: 0, `"100000"`: 0, `4.5`: 0, `"17179869185GiB"`: 0,
	} {
		c, err := Parse("/etc/f", []byte(user+"[trace]\npath = 't'\nmax_size = "+value))
		if want == 0 && (err == nil || !strings.Contains(err.Error(), "trace.max_size")) || want != 0 && (err != nil || c.Trace != Trace{"/etc/t", want}) {
			t.Errorf("%s: got %+v, %v", value, c, err)
		}
	}
}
