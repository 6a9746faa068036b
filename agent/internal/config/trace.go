package config

import (
	"strconv"
	"strings"

	"mbmsd/agent/trace"
)

// Trace says where traffic is recorded; nowhere without a Path.
type Trace struct {
	Path    string
	MaxSize int64 // 0 for the default
}

func (c *Config) readTrace(t *table) {
	optional(t, "path", &c.Trace.Path, t.file())
	optional(t, "max_size", &c.Trace.MaxSize, traceSize())
}

func traceSize() kind[int64] {
	const largest = 1 << 30
	return kind[int64]{`a size from "64KiB" to "1GiB", in KiB, MiB or GiB, or a number of octets`, func(value any) (int64, error) {
		octets, _ := value.(int64)
		text, _ := value.(string)
		for i, unit := range []string{"KiB", "MiB", "GiB"} {
			number, found := strings.CutSuffix(text, unit)
			if n, err := strconv.ParseInt(strings.TrimSpace(number), 10, 32); found && err == nil {
				octets = n << (10 * (i + 1))
			}
		}
		return accept(octets, octets >= trace.MinSize && octets <= largest)
	}}
}
