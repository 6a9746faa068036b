package bench

import (
	"fmt"
	"slices"
	"strings"
	"text/tabwriter"
	"time"
)

// Row names measurements that can be run alone.
type Row string

// The values of Row.
const (
	CPU         Row = "cpu"
	Allocations Row = "allocations"
	Latency     Row = "latency"
	Rate        Row = "rate"
	Suspension  Row = "suspension"
	Map         Row = "map"
	Memory      Row = "memory"
	WakeUps     Row = "wake-ups"
	Scale       Row = "scale"
)

// Rows lists them in the table's order.
func Rows() []Row {
	return []Row{CPU, Allocations, Latency, Rate, Suspension, Map, Memory, WakeUps, Scale}
}

const (
	maxRatio = 1.5
	// noAllocations is zero to two places: the count includes the modem's polls
	// and the status calls that read it.
	noAllocations = 0.005
	maxResident   = 14 << 10 // KiB
	maxWakeUps    = 10

	microsecond = float64(time.Microsecond)
	millisecond = float64(time.Millisecond)
)

// Line holds one figure against its target.
type Line struct {
	Row                             Row
	Measure, Target, Figure, Beside string
	Met                             bool
}

// Table is the outcome of a run.
type Table []Line

// Met reports whether every target was.
func (t Table) Met() bool { return !slices.ContainsFunc(t, func(l Line) bool { return !l.Met }) }

func (t Table) String() string {
	var text strings.Builder
	columns := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
	fmt.Fprintln(columns, "MEASURE\tTARGET\tMBMSD\tRESULT\tBESIDE")
	for _, l := range t {
		result := map[bool]string{true: "met", false: "NOT MET"}[l.Met]
		fmt.Fprintf(columns, "%s\t%s\t%s\t%s\t%s\n", l.Measure, l.Target, l.Figure, result, l.Beside)
	}
	_ = columns.Flush() // into memory
	return text.String()
}

func (f figures) table() Table {
	return slices.Concat(f.packetLines(), f.daemonLines(), f.scaleLines())
}

// packetLines hold the daemon against whichever C loop did better.
func (f figures) packetLines() Table {
	d, recv, epoll := f.of(mbmsd), f.of(cRecv), f.of(cEpoll)
	cpu := d.cpu.median() / min(recv.cpu.median(), epoll.cpu.median())
	latency := d.latency.median() / min(recv.latency.median(), epoll.latency.median())
	rate := d.capacity.median() / max(recv.capacity.median(), epoll.capacity.median())
	allocations := float64(d.allocations) / float64(d.relayed)
	showCPU := func(m *measured) string { return micro(m.cpu.median()) + m.losses() }
	showLatency := func(m *measured) string { return micro(m.latency.median()) }
	return Table{
		{
			CPU, "CPU per packet", "at most 1.5 x C, below socat", times(showCPU(d), cpu), f.beside(showCPU),
			cpu <= maxRatio && d.cpu.median() < f.of(socat).cpu.median(),
		},
		{
			Allocations, "Allocations per packet", "0", fmt.Sprintf("%.2f", allocations),
			fmt.Sprintf("%d in the whole process over %d packets", d.allocations, d.relayed), allocations < noAllocations,
		},
		{Latency, "Added latency, median", "at most 1.5 x C", times(showLatency(d), latency), f.beside(showLatency), latency <= maxRatio},
		{Rate, "Packets a second before loss", "at least C's", times(d.rate(), rate), f.beside((*measured).rate), rate >= 1},
	}
}

func (f figures) daemonLines() Table {
	d := f.of(mbmsd)
	report, slowReport, mapping := d.suspension.median(), d.suspension.quantile(0.99), d.mapping.median()
	resident, wakeUps := d.resident.quantile(1), d.wakeUps.median()
	return Table{
		{Suspension, "Notice to MESSAGE, median", "under 2 ms", milli(report), fmt.Sprint(len(d.suspension), " notices"), report < 2*millisecond},
		{Suspension, "Notice to MESSAGE, p99", "under 10 ms", milli(slowReport), "slowest " + milli(d.suspension.quantile(1)), slowReport < 10*millisecond},
		{Map, "Map to first packet, median", "under 2 ms", milli(mapping), "p99 " + milli(d.mapping.quantile(0.99)), mapping < 2*millisecond},
		{
			Memory, "Resident memory, highest", "at most 14 MiB", mebi(resident),
			fmt.Sprintf("%s anonymous; peak with the events %s", mebi(d.anonymous.quantile(1)), mebi(d.peak.quantile(1))), resident <= maxResident,
		},
		{WakeUps, "Wake-ups a minute, no bearer", "at most 10", fmt.Sprintf("%.1f", wakeUps), "", wakeUps <= maxWakeUps},
	}
}

func (f figures) scaleLines() Table {
	line := func(measure string, show func(float64) string, usual, more series, note string) Line {
		ratio := more.median() / usual.median()
		return Line{Scale, "Tenfold load: " + measure, "at most 1.5 x usual", times(show(more.median()), ratio), "usual " + show(usual.median()) + note, ratio <= maxRatio}
	}
	d, ten := f.of(mbmsd), f.of(tenfold)
	return Table{
		line("CPU per packet", micro, d.cpu, ten.cpu, "; memory now "+mebi(ten.resident.quantile(1))+ten.losses()),
		line("notice to MESSAGE", milli, d.suspension, ten.suspension, "; p99 now "+milli(ten.suspension.quantile(0.99))),
		line("Map to first packet", milli, d.mapping, ten.mapping, ""),
	}
}

func (f figures) beside(show func(*measured) string) string {
	var texts []string
	for _, name := range baselines {
		texts = append(texts, fmt.Sprint(name, " ", show(f.of(name))))
	}
	return strings.Join(texts, ", ")
}

func (m *measured) losses() string {
	if m.heard >= m.sent {
		return ""
	}
	return fmt.Sprintf(" (%d of %d lost)", m.sent-m.heard, m.sent)
}

// rate has a plus if the generator was mostly the limit.
func (m *measured) rate() string {
	text := fmt.Sprintf("%.0fk", m.capacity.median()/1000)
	if 2*m.outran > len(m.capacity) {
		text += "+"
	}
	return text
}

func times(figure string, ratio float64) string { return fmt.Sprintf("%s, %.2f x", figure, ratio) }
func micro(ns float64) string                   { return fmt.Sprintf("%.1f us", ns/microsecond) }
func milli(ns float64) string                   { return fmt.Sprintf("%.2f ms", ns/millisecond) }
func mebi(kib float64) string                   { return fmt.Sprintf("%.1f MiB", kib/1024) }
