package endure

import (
	"context"
	"errors"
	"fmt"

	"mbmsd/board/lab/internal/rig"
)

// What still counts as flat, in KiB. The collector's timing moves both.
const (
	heapSlack     = 256
	residentSlack = 1024
)

// Holdings are what the daemon holds. Memory is in KiB.
type Holdings struct{ Goroutines, Descriptors, Heap, Resident int }

// Trend is the daemon's holdings after each round of a run, always in the same state.
type Trend []Holdings

func (t *Trend) sample(ctx context.Context, r *rig.Rig) error {
	status, errStatus := r.Status(ctx)
	usage, errUsage := r.Process.Usage()
	*t = append(*t, Holdings{status.Process.Goroutines, usage.Descriptors, int(status.Process.HeapBytes >> 10), usage.Resident})
	return errors.Join(errStatus, errUsage)
}

// Ends gives the least of each holding in the second quarter of the run, and in
// the last. The first quarter warms up, and a floor leaves out what only passes.
func (t Trend) Ends() (early, late Holdings) {
	quarter := len(t) / 4
	return t[quarter : 2*quarter].floor(), t[len(t)-quarter:].floor()
}

func (t Trend) floor() (least Holdings) {
	for i, h := range t {
		if i == 0 {
			least = h
		}
		least = Holdings{
			min(least.Goroutines, h.Goroutines), min(least.Descriptors, h.Descriptors),
			min(least.Heap, h.Heap), min(least.Resident, h.Resident),
		}
	}
	return least
}

// Check fails if anything has grown.
func (t Trend) Check() error {
	switch early, late := t.Ends(); {
	case len(t) < 4:
		return fmt.Errorf("%d rounds show no trend: want at least 4", len(t))
	case late.Goroutines > early.Goroutines || late.Descriptors > early.Descriptors:
		return errors.New("goroutines or descriptors pile up")
	case late.Heap > early.Heap+heapSlack || late.Resident > early.Resident+residentSlack:
		return errors.New("memory grows")
	}
	return nil
}

func (t Trend) String() string {
	early, late := t.Ends()
	return fmt.Sprintf("%d rounds; goroutines %d to %d, descriptors %d to %d, heap %d to %d KiB, resident %d to %d KiB", len(t),
		early.Goroutines, late.Goroutines, early.Descriptors, late.Descriptors, early.Heap, late.Heap, early.Resident, late.Resident)
}
