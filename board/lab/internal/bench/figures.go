package bench

import (
	"math"
	"slices"
)

// series is repeated measurements of one thing. Times are in nanoseconds.
type series []float64

// quantile is by nearest rank. It is NaN, which meets no target, without measurements.
func (s series) quantile(q float64) float64 {
	if len(s) == 0 {
		return math.NaN()
	}
	return slices.Sorted(slices.Values(s))[int(math.Ceil(q*float64(len(s))))-1]
}

func (s series) median() float64 { return s.quantile(0.5) }

// measured is what has been found of one relay.
type measured struct {
	cpu, latency        series // for each slice: per packet, and the median
	resident, anonymous series // KiB, after each slice
	sent, heard         int    // in those slices
	capacity            series // packets a second
	outran              int    // searches in which the generator was the limit

	// The rest is the daemon's alone.
	allocations, relayed uint64
	suspension, mapping  series
	peak                 series // KiB, over a process's life, events included
	wakeUps              series // a minute
}

type figures map[relayName]*measured

func (f figures) of(name relayName) *measured {
	if f[name] == nil {
		f[name] = &measured{}
	}
	return f[name]
}
