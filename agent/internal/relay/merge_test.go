package relay

import (
	"cmp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/pion/rtp"
	"pgregory.net/rapid"

	"mbmsd/agent/mcptt"
	"mbmsd/agent/mcptt/floor"
)

const frame = 20 * time.Millisecond

func header(ssrc uint32, sequence int, timestamp uint32) *rtp.Header {
	return &rtp.Header{SSRC: ssrc, SequenceNumber: uint16(sequence), Timestamp: timestamp}
}

func TestEachPacketOnceWhateverThePathsDo(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		type arrival struct {
			at time.Duration
			n  int
		}
		first := rapid.SampledFrom([]int{0, 1000, 32700, 65400}).Draw(t, "first")
		skew := time.Duration(rapid.IntRange(0, 100).Draw(t, "skew")) * frame
		arrivals, carried := []arrival{{0, 0}, {0, 1}}, map[int]bool{0: true, 1: true}
		last := rapid.IntRange(1, 3*windowSize).Draw(t, "last")
		fates := rapid.SliceOfN(rapid.IntRange(-3, 9), 7, 61).Draw(t, "delay, or loss if negative")
		for n := 2; n <= last; n++ {
			for path, lag := range []time.Duration{0, skew} {
				if delay := fates[(2*n+path)%len(fates)]; delay >= 0 || n == last || n%50 == 0 {
					arrivals, carried[n] = append(arrivals, arrival{time.Duration(n+max(delay, 0))*frame + lag, n}), true
				}
			}
		}
		slices.SortStableFunc(arrivals, func(a, b arrival) int { return cmp.Compare(a.at, b.at) })

		var m voiceMerge
		seen := map[int]bool{}
		for _, a := range arrivals {
			for ssrc := range uint32(2) {
				if v := m.judge(header(ssrc, first+a.n, uint32(a.n)*320), a.at); (v == duplicate) != seen[a.n] {
					t.Fatalf("packet %d, seen %t: verdict %d", a.n, seen[a.n], v)
				}
			}
			seen[a.n] = true
		}
		if want := 2 * uint64(last+1-len(carried)); m.lost != want {
			t.Fatalf("lost %d, want %d", m.lost, want)
		}
	})
}

func TestSenderRestarts(t *testing.T) {
	for name, c := range map[string]struct {
		sequence  int
		timestamp uint32
		after     time.Duration
	}{
		"far back":                      {100, 0, 0},
		"far ahead":                     {30000, 0, 0},
		"same numbers, new timestamps":  {5000, 777777, 0},
		"same in all, after some quiet": {5000, 0, copyHorizon},
	} {
		var m voiceMerge
		for n := range 50 {
			m.judge(header(1, 5000+n, uint32(n)*320), 0)
		}
		for n := range 100 {
			h := header(1, c.sequence+n, c.timestamp+uint32(n)*320)
			if m.judge(h, c.after) != fresh || m.judge(h, c.after) != duplicate {
				t.Fatalf("%s: packet %d did not pass exactly once", name, n)
			}
			if n < 10 && c.after == 0 && m.judge(header(1, 5040+n, uint32(40+n)*320), 0) != duplicate {
				t.Fatalf("%s: a lagging copy from before passed", name)
			}
		}
		if m.lost != 0 {
			t.Errorf("%s: %d lost", name, m.lost)
		}
	}
}

func TestManySendersDoNotDisplaceALiveOne(t *testing.T) {
	var m voiceMerge
	for n := range 10 * maxRuns {
		m.judge(header(0, n, 0), 0)
		m.judge(header(uint32(n+1), 0, 0), 0)
	}
	if len(m.runs) != maxRuns || m.judge(header(0, 0, 0), 0) != duplicate {
		t.Errorf("%d runs, or the live one was forgotten", len(m.runs))
	}
}

func TestJitter(t *testing.T) {
	for _, wobble := range []time.Duration{0, 4 * time.Millisecond} {
		var m voiceMerge
		for n := range 500 {
			m.judge(header(1, n, uint32(n-250)*320), time.Duration(n)*frame+time.Duration(n%2)*wobble)
		}
		if got := m.jitter.Round(10 * time.Microsecond); got != wobble {
			t.Errorf("got %v, want %v", got, wobble)
		}
	}
}

// A step is a path (u or b), a message, its number, its party and "drop" if the
// client must not get it; or a time to wait.
func TestFloorMerge(t *testing.T) {
	kinds := map[string]floor.Type{"granted": floor.Granted, "taken": floor.Taken, "idle": floor.Idle, "revoke": floor.Revoke}
	parties := map[string]string{"me": user, "ME": "SIP:alice@Example.ORG;x=y", "namesake": "sip:Alice@example.org", "bob": "sip:bob@example.org"}
	for name, steps := range map[string]string{
		"copies from the other path":     "u taken 1 bob, u idle 2, b taken 1 bob drop, b idle 2 drop, b taken 3 bob, u taken 3 bob drop",
		"anything less alike passes":     "u taken 1 bob, u taken 1 bob, b taken 1 namesake, b idle 1, b taken 2 bob, 4s, u taken 2 bob",
		"what wants an answer passes":    "b idle 1, u idle 1 ack",
		"own echo":                       "u granted, b taken 1 me drop, b taken 2 ME drop, b taken 3 bob own-ssrc drop",
		"the user's other device":        "b taken 1 me other-ssrc, u granted, b taken 2 me other-ssrc drop",
		"late idle, then a genuine one":  "u granted, b idle 7 drop, b taken 8 me drop, b idle 9",
		"late idle behind a late taken":  "u granted, b taken 6 bob, b idle 7 drop",
		"late idle out of order":         "u granted, b taken 0 me drop, b idle 65535 drop, b idle 1",
		"no echo":                        "u granted, 1s, b idle 7 drop, 1s, b idle 8",
		"echo before the grant":          "b taken 8 me drop, u granted, b idle 9",
		"a second burst at once":         "u granted, b taken 1 me drop, u granted, b idle 2 drop, b taken 3 me drop, b idle 4",
		"unicast idle is never late":     "u granted, u idle 1, b idle 5",
		"revoked":                        "u granted, u revoke, b idle 1",
		"a late idle hides no later one": "u granted, b idle 7 drop, u idle 7",
	} {
		f, now := floorMerge{user: user}, time.Hour
		for step := range strings.SplitSeq(steps, ", ") {
			if wait, err := time.ParseDuration(step); err == nil {
				now += wait
				continue
			}
			words := append(strings.Fields(step), "", "")
			sequence, _ := strconv.Atoi(words[2])
			m := floorMessage(kinds[words[1]], uint16(sequence), parties[words[3]])
			m.WantsAck, m.HasTalker = slices.Contains(words, "ack"), strings.Contains(step, "-ssrc")
			if slices.Contains(words, "own-ssrc") {
				m.Talker = 7
			}
			if v := f.judge(m, words[0] == "b", new(mcptt.SSRC(7)), now); (v != fresh) != slices.Contains(words, "drop") {
				t.Errorf("%s: %s: verdict %d", name, step, v)
			}
		}
	}
}
