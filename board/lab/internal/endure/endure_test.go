package endure

import (
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"mbmsd/board/lab/internal/device"
	"mbmsd/board/lab/internal/rig"
	"mbmsd/board/lab/internal/rig/rigtest"
	"mbmsd/hal/testenv"
)

var must = rigtest.Must

func TestMain(m *testing.M) { rigtest.Main(m) }

func begin(t *testing.T) *rand.Rand {
	t.Parallel()
	testenv.Native(t)
	return rand.New(rand.NewPCG(1, 0))
}

func TestKills(t *testing.T) {
	killed, err := Kills(t.Context(), rig.Options{}, 5, begin(t))
	must(t, err)
	t.Log(killed)
}

func TestKillsNoticeADaemonThatForgets(t *testing.T) {
	random := begin(t)
	forgetful := filepath.Join(t.TempDir(), "forgetful")
	must(t, os.WriteFile(forgetful, []byte(`rm -f "$(dirname "$3")/state/state.json"; exec "$@"`), 0o600))
	_, err := Kills(t.Context(), rig.Options{Wrapper: []string{testenv.Tool(t, "sh"), forgetful}}, 1, random)
	if err == nil || !strings.Contains(err.Error(), "but came back with") {
		t.Errorf("got %v", err)
	}
}

func TestSwitches(t *testing.T) {
	s, err := Switches(t.Context(), rig.Options{}, 8, begin(t))
	must(t, err)
	if s.Switches != 8 || s.UnicastOnly == 0 || s.Both == 0 {
		t.Errorf("the merge was not tried: %v", s)
	}
}

// A few rounds are too few for a trend: memory is still warming up.
func TestReplugs(t *testing.T) {
	begin(t)
	if !testenv.InNamespace(t) {
		return
	}
	for _, driver := range []string{device.DefaultDriver, device.QMI} {
		trend, err := Replugs(t.Context(), rig.Options{Isolated: true, Modem: driver}, 3)
		must(t, err)
		checkSampled(t, trend)
	}
}

func TestSoak(t *testing.T) {
	begin(t)
	trend, err := Soak(t.Context(), rig.Options{}, 0)
	must(t, err)
	checkSampled(t, trend)
}

func checkSampled(t *testing.T, trend Trend) {
	t.Helper()
	if h := trend.floor(); min(h.Goroutines, h.Descriptors, h.Heap, h.Resident) == 0 {
		t.Errorf("got %v", []Holdings(trend))
	}
}

func TestATrendShowsLeaksAndOverlooksWhatPasses(t *testing.T) {
	for name, c := range map[string]struct {
		at   func(round int) Holdings
		flat bool
	}{
		"warming up":  {func(n int) Holdings { return Holdings{Resident: min(n, 25) * 1000} }, true},
		"sawtooth":    {func(n int) Holdings { return Holdings{Goroutines: n % 3, Heap: n % 7 * 1000} }, true},
		"goroutines":  {func(n int) Holdings { return Holdings{Goroutines: n / 40} }, false},
		"descriptors": {func(n int) Holdings { return Holdings{Descriptors: n / 40} }, false},
		"heap":        {func(n int) Holdings { return Holdings{Heap: n%7*1000 + n*10} }, false},
		"resident":    {func(n int) Holdings { return Holdings{Resident: n * 30} }, false},
	} {
		var trend Trend
		for round := range 100 {
			trend = append(trend, c.at(round))
		}
		if err := trend.Check(); (err == nil) != c.flat {
			t.Errorf("%s: %v gives %v", name, trend, err)
		}
	}
	if (Trend{{}, {}, {}}).Check() == nil {
		t.Error("three rounds pass for a trend")
	}
}
