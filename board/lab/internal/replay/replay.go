// Package replay plays the modem's side of a capture to the real driver, makes
// the requests of it that the daemon made, and tells what the driver emits and
// where it departs from the recording. docs/diagnosis.md has the rules.
package replay

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"strings"
	"sync"
	"time"

	"mbmsd/agent/trace"
	"mbmsd/modem"
)

// Options tune a replay.
type Options struct {
	// RealTime keeps the recording's pauses, for a capture in which the driver's
	// activation timeout matters.
	RealTime bool
	// Patience is the wait for a request, beyond the pause before it; 5 s if 0.
	Patience time.Duration
	// Event is given each event, as one line that does not differ from run to run.
	Event func(string)
	// Departure is given each way in which the driver left the recording.
	Departure func(string)
}

// Summary counts what a replay did.
type Summary struct {
	Skipped    int    // modem records from before the first conversation's beginning
	Lost       uint64 // records that the recording itself lacks
	Matched    int    // requests
	Repeated   int    // polls beyond those recorded, which got the last answer again
	Departures int
}

// maxDepartures ends a replay that has lost the thread.
const maxDepartures = 10

var errLost = fmt.Errorf("gave up after %d departures", maxDepartures)

// Run replays a capture. Departures are no error, unless there are too many to go on.
func Run(ctx context.Context, capture trace.Capture, o Options) (Summary, error) {
	script, summary, err := newScript(capture.Records)
	if err != nil {
		return summary, err
	}
	dir, err := os.MkdirTemp("", "replay")
	if err != nil {
		return summary, err
	}
	defer os.RemoveAll(dir)
	o.Patience = cmp.Or(o.Patience, 5*time.Second)
	out := &transcript{Options: o, dir: dir}
	p := newPlayer(script, summary, dir, out)
	err = p.play(ctx)
	out.close()
	p.close()
	return p.summary, err
}

// transcript passes events and departures on, one at a time.
type transcript struct {
	Options
	dir string

	mu     sync.Mutex
	signal string // the latest
	closed bool
}

func (t *transcript) say(to func(string), line string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if strings.HasPrefix(line, "SignalChanged") { // every poll gives one
		if line == t.signal {
			return
		}
		t.signal = line
	}
	if !t.closed {
		to(strings.Map(printable, strings.ReplaceAll(line, t.dir+"/", "")))
	}
}

func (t *transcript) close() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.closed = true
}

func printable(r rune) rune {
	if r < ' ' || r > '~' {
		return '?'
	}
	return r
}

func describe(e modem.Event) string {
	if down, isDown := e.(modem.Down); isDown {
		// Which read or write noticed it is a matter of chance.
		for _, cause := range []error{modem.ErrUnplugged, modem.ErrSilent, modem.ErrRestarted} {
			if errors.Is(down.Cause, cause) {
				e = modem.Down{Cause: cause}
			}
		}
	}
	return strings.TrimPrefix(fmt.Sprintf("%T %+[1]v", e), "modem.")
}
