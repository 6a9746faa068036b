package main

import (
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
)

const (
	// Between two collections the heap may grow by a part of what is live, or by leastGarbage.
	garbageDivisor = 3
	leastGarbage   = 768 << 10
	// limitMargin is how far Go keeps the heap's goal below a memory limit.
	limitMargin = 1 << 20
	// softMemoryLimit has garbage collected sooner still under a flood; see docs/limits.md.
	softMemoryLimit = 40 << 20
)

// paceCollector has a memory limit that follows the live heap start collections,
// unless the environment has its own wishes. GOGC will not do: at any value it
// lets megabytes of garbage gather, and collects every two minutes even when idle.
func paceCollector() {
	if os.Getenv("GOGC") == "" && os.Getenv("GOMEMLIMIT") == "" {
		followHeap(struct{}{})
		debug.SetGCPercent(-1)
	}
}

// followHeap sets the limit, and again after each collection.
func followHeap(struct{}) {
	samples := []metrics.Sample{
		{Name: "/gc/heap/live:bytes"},
		{Name: "/memory/classes/total:bytes"},
		{Name: "/memory/classes/heap/objects:bytes"},
		{Name: "/memory/classes/heap/free:bytes"},
		{Name: "/memory/classes/heap/released:bytes"},
	}
	metrics.Read(samples)
	live, overhead := samples[0].Value.Uint64(), samples[1].Value.Uint64()
	for _, heap := range samples[2:] {
		overhead -= heap.Value.Uint64()
	}
	debug.SetMemoryLimit(int64(min(overhead+live+max(live/garbageDivisor, leastGarbage)+limitMargin, softMemoryLimit)))
	runtime.AddCleanup(new(*byte), followHeap, struct{}{})
}
