package demo

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"mbmsd/board/lab/internal/pf"
	"mbmsd/board/lab/internal/rig"
	"mbmsd/board/lab/internal/voice"
	"mbmsd/board/lab/internal/wait"
)

// drainLimit is how long the last packet may take before it counts as lost.
const drainLimit = 5 * time.Second

type phase struct {
	title    string
	lossless bool
	start    pf.Progress
}

// count is a phase's account.
type count struct {
	phase
	voice.Tally
	broadcastOnly int // sent with no unicast copy
}

func (d *demo) begin(title string, lossless bool) {
	d.phases = append(d.phases, phase{title, lossless, d.call.Progress(rig.User)})
}

// finish silences everybody, prints the account and judges it.
func (d *demo) finish(ctx context.Context) (total count, err error) {
	d.rig.Server.Close()
	end, talker := d.call.Progress(rig.User), d.call.Spec().SSRC
	ctx, cancel := context.WithTimeout(ctx, drainLimit)
	defer cancel()
	_ = wait.Until(ctx, "the last packet", func() bool { return end.Sent == 0 || d.rig.Sink.Tally(talker, end.Sent-1, end.Sent).Lost == 0 })
	errStop := d.rig.Stop()

	between := func(p phase, end pf.Progress) count {
		tally := d.rig.Sink.Tally(talker, p.start.Sent, end.Sent)
		return count{p, tally, tally.Sent - (end.Unicast - p.start.Unicast)}
	}
	var counts []count
	for i, p := range d.phases {
		next := end
		if i+1 < len(d.phases) {
			next = d.phases[i+1].start
		}
		if next.Sent > p.start.Sent {
			counts = append(counts, between(p, next))
		}
	}
	total = between(phase{title: "Total"}, end)
	printCounts(d.timeline, append(counts, total))
	return total, errors.Join(errStop, judge(counts, total, d.rig.Sink.Strange()))
}

func printCounts(out io.Writer, counts []count) {
	const heading = "Voice packets"
	width := len(heading)
	for _, c := range counts {
		width = max(width, len(c.title))
	}
	const row = "%-*s %6v %15v %6v %5v %8v\n"
	var table strings.Builder
	fmt.Fprintf(&table, "\n"+row, width, heading, "sent", "broadcast only", "heard", "lost", "doubled")
	for _, c := range counts {
		fmt.Fprintf(&table, row, width, c.title, c.Sent, c.broadcastOnly, c.Heard, c.Lost, c.Doubled)
	}
	fmt.Fprint(out, table.String())
}

func judge(counts []count, total count, strange int) error {
	var errs []error
	byBroadcast := 0 // at least: as if every loss had been of a broadcast packet
	for _, c := range counts {
		byBroadcast += max(0, c.broadcastOnly-c.Lost)
		if c.lossless && c.Lost > 0 {
			errs = append(errs, fmt.Errorf("%d packets were lost in the phase %q", c.Lost, c.title))
		}
	}
	if byBroadcast == 0 {
		errs = append(errs, errors.New("the call was not heard by broadcast"))
	}
	if total.Doubled > 0 {
		errs = append(errs, fmt.Errorf("%d packets were doubled", total.Doubled))
	}
	if strange > 0 {
		errs = append(errs, fmt.Errorf("%d packets arrived altered", strange))
	}
	return errors.Join(errs...)
}
