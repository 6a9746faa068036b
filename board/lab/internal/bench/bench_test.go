package bench

import (
	"io"
	"math"
	"os"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"mbmsd/board/lab/internal/rig/rigtest"
	"mbmsd/hal/testenv"
)

func TestMain(m *testing.M) { rigtest.Main(m) }

// The figures of so short a run mean nothing, but there must be one for each line.
func TestEveryRowGetsAFigure(t *testing.T) {
	testenv.Tool(t, "cc")
	testenv.Tool(t, "socat")
	if runtime.NumCPU() < 2 {
		t.Skip("the bench takes two cores")
	}
	if tun, err := os.OpenFile("/dev/net/tun", os.O_RDWR, 0); err != nil {
		t.Skip("missing: access to /dev/net/tun")
	} else {
		tun.Close()
	}
	if !testenv.InNamespace(t) {
		return
	}
	table, err := Run(t.Context(), Options{Calls: 2, Rounds: 1, Slice: 50 * time.Millisecond, Events: 2, Idle: time.Millisecond}, io.Discard)
	rigtest.Must(t, err)
	for _, row := range Rows() {
		if !slices.ContainsFunc(table, func(l Line) bool { return l.Row == row }) {
			t.Errorf("no line for %s", row)
		}
	}
	for _, l := range table {
		// A busy machine may leave no rate without loss, and so no ratio.
		if figure, _, _ := strings.Cut(l.Figure, ","); strings.Contains(figure, "NaN") || strings.HasPrefix(figure, "-") {
			t.Errorf("%s: %s", l.Measure, l.Figure)
		}
	}
}

func good() figures {
	daemon := func() *measured {
		return &measured{
			cpu: series{15}, latency: series{30}, capacity: series{100}, allocations: 4, relayed: 1000,
			suspension: series{1e6, 1e6, 9e6}, mapping: series{1e6}, resident: series{maxResident}, wakeUps: series{10},
		}
	}
	return figures{
		mbmsd: daemon(), tenfold: daemon(), socat: {cpu: series{16}},
		cRecv:  {cpu: series{10}, latency: series{25}, capacity: series{100}},
		cEpoll: {cpu: series{12}, latency: series{20}, capacity: series{90}},
	}
}

func TestEachTargetCanBeMissed(t *testing.T) {
	if table := good().table(); !table.Met() {
		t.Fatalf("figures at their targets miss them:\n%s", table)
	}
	for _, c := range []struct {
		row   Row
		spoil func(figures)
	}{
		{CPU, func(f figures) { f[cEpoll].cpu[0] = 9 }},
		{CPU, func(f figures) { f[socat].cpu[0] = 15 }},
		{Allocations, func(f figures) { f[mbmsd].allocations = 10 }},
		{Allocations, func(f figures) { f[mbmsd].relayed, f[mbmsd].allocations = 0, 0 }},
		{Latency, func(f figures) { f[mbmsd].latency[0]++ }},
		{Rate, func(f figures) { f[cEpoll].capacity[0] = 101 }},
		{Suspension, func(f figures) { f[mbmsd].suspension = series{2e6} }},
		{Suspension, func(f figures) { f[mbmsd].suspension[2] = 10e6 }},
		{Map, func(f figures) { f[mbmsd].mapping[0] = 2e6 }},
		{Memory, func(f figures) { f[mbmsd].resident = series{1, 1, maxResident + 1} }},
		{WakeUps, func(f figures) { f[mbmsd].wakeUps = nil }},
		{Scale, func(f figures) { f[tenfold].cpu[0] = 23 }},
		{Scale, func(f figures) { f[tenfold].suspension = series{1.6e6} }},
		{Scale, func(f figures) { f[tenfold].mapping[0] = 1.6e6 }},
	} {
		f := good()
		c.spoil(f)
		missed := slices.DeleteFunc(f.table(), func(l Line) bool { return l.Met })
		if len(missed) != 1 || missed[0].Row != c.row || !strings.Contains(missed.String(), "NOT MET") {
			t.Errorf("want one line of %s missed, got:\n%s", c.row, missed)
		}
	}
}

func TestQuantilesAreByNearestRank(t *testing.T) {
	s := series{5, 1, 4, 2, 3}
	if s.median() != 3 || s.quantile(0.99) != 5 || s.quantile(0.2) != 1 || !math.IsNaN(series{}.median()) {
		t.Errorf("got %v, %v and %v", s.median(), s.quantile(0.99), s.quantile(0.2))
	}
}
