package sim

import (
	"flag"
	"os"
	"runtime/debug"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

// TestMain gives rapid's flags our defaults, which the command line overrides.
func TestMain(m *testing.M) {
	for name, value := range map[string]string{"checks": "10000", "seed": "1", "nofailfile": "true", "shrinktime": "10s"} {
		if err := flag.Set("rapid."+name, value); err != nil {
			panic(err)
		}
	}
	debug.SetGCPercent(800) // the heap is tiny, and would be collected all the time
	os.Exit(m.Run())
}

func TestHistories(t *testing.T) {
	// Slices of slices are long enough to be interesting, and still shrink to nothing.
	bursts := rapid.SliceOf(rapid.SliceOf(rapid.Custom(func(t *rapid.T) step {
		return step{Pause: rapid.IntRange(0, len(pauses)-1).Draw(t, "pause"), Roll: rapid.Uint16().Draw(t, "roll")}
	})))
	histories := rapid.Custom(func(t *rapid.T) history {
		// Two draws, as rapid favours small numbers and would repeat one seed often.
		h := history{Seed: rapid.Uint64().Draw(t, "seed")*1_000_003 + rapid.Uint64().Draw(t, "salt")}
		for _, burst := range bursts.Draw(t, "steps") {
			h.Steps = append(h.Steps, burst...)
		}
		return h
	})
	rapid.Check(t, func(t *rapid.T) {
		h := histories.Draw(t, "history")
		if broken := h.verdict(); broken != "" {
			t.Fatalf("broken invariant: %s\n%s", broken, h.story())
		}
	})
}

// verdict names the invariant that a history breaks, or is empty.
func (h history) verdict() violation {
	if broken := h.play(nil); broken != "" {
		return broken
	}
	if newDice(h.Seed, 1).oneIn(64) {
		if first, second := h.story(), h.story(); first != second {
			return "determinism: two runs of one history differ"
		}
	}
	return ""
}

func (h history) story() string {
	var story strings.Builder
	h.play(&story)
	return story.String()
}
