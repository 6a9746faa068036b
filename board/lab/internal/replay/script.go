package replay

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"mbmsd/agent/trace"
)

// step is a request, a reply, something that the modem volunteered, or a note.
type step struct {
	trace.Record
	number int           // in the capture, from 1
	pause  time.Duration // since the step before
	note   trace.Note

	key     string  // of a request: what it says, apart from what differs from run to run
	replies []*step // of a request
	request *step   // of a reply

	done  bool
	asked []byte // the driver's own form of a request; nil unless it came
}

func (s *step) isRequest() bool { return s.key != "" }

func (s *step) endsConversation() bool {
	return slices.Contains([]trace.Step{trace.Down, trace.Unplugged, trace.Stop, trace.Start, trace.Probe}, s.note.Step)
}

// protocol is what the player has to know of AT or QMI.
type protocol interface {
	// key is empty for what is no request.
	key(request []byte) string
	// answered picks the request that a message replies to, if any, among those
	// before it, and says whether the reply is then complete.
	answered(message []byte, open []*step) (request *step, complete bool)
	// address makes a recorded message fit to send. The request is nil if it replies to none.
	address(message, request []byte) []byte
	refuse(request []byte) []byte
	// split is a bufio.SplitFunc for requests.
	split(data []byte, atEOF bool) (int, []byte, error)
}

var protocols = map[trace.Kind]protocol{trace.AT: atLines{}, trace.QMI: qmiFrames{}}

// maxOpen bounds the requests that may wait for their replies at once.
const maxOpen = 256

var errNoBeginning = errors.New("the capture holds no conversation with a modem from its beginning: " +
	"restart the daemon or replug the modem while the trace is on")

func newScript(records []trace.Record) (script []*step, summary Summary, err error) {
	var open []*step
	for i, r := range records {
		s := &step{Record: r, number: i + 1}
		summary.Lost += r.Dropped
		switch p := protocols[r.Kind]; {
		case r.Kind == trace.Driver:
			if s.note, err = r.Note(); err != nil {
				return nil, summary, fmt.Errorf("packet %d: %w", s.number, err)
			}
		case p == nil:
			continue
		case r.Outgoing:
			if s.key = p.key(r.Data); s.key == "" {
				return nil, summary, fmt.Errorf("packet %d is not a request", s.number)
			}
			open = append(open[max(0, len(open)-maxOpen):], s)
		default:
			var complete bool
			if s.request, complete = p.answered(r.Data, open); s.request != nil {
				s.request.replies = append(s.request.replies, s)
			}
			if complete {
				open = slices.DeleteFunc(open, func(o *step) bool { return o == s.request || o.Kind == trace.AT && r.Kind == trace.AT })
			}
		}
		script = append(script, s)
	}
	script, summary.Skipped = fromBeginning(withoutHousekeeping(script))
	if !slices.ContainsFunc(script, (*step).isRequest) {
		return nil, summary, errNoBeginning
	}
	for i := 1; i < len(script); i++ {
		script[i].pause = max(0, script[i].Time.Sub(script[i-1].Time))
	}
	return script, summary, nil
}

// fromBeginning leaves out each stretch of a conversation that began before the
// trace did. The first greeting after the modem was down stands for a start.
func fromBeginning(all []*step) (script []*step, skipped int) {
	var resumed *trace.Setup
	var following, down bool
	for _, s := range all {
		switch step := s.note.Step; {
		case step == trace.Start, step == trace.Probe:
			following = true
		case step == trace.Resume && !following:
			resumed, down = s.note.Setup, false
			if s.note.Interest != nil {
				script = append(script, noteAt(s, trace.Note{Step: trace.Watch, Interest: s.note.Interest}))
			}
		case step == trace.Ready, step == trace.Down, step == trace.Unplugged:
			down = step != trace.Ready
		case !following && down && resumed != nil && isGreeting(s):
			following, script = true, append(script, noteAt(s, trace.Note{Step: trace.Start, Setup: resumed}))
		}
		if following || s.note.Step == trace.Watch {
			script = append(script, s)
		} else if s.Kind != trace.Driver {
			skipped++
		}
	}
	return script, skipped
}

func noteAt(s *step, note trace.Note) *step {
	return &step{Record: trace.Record{Time: s.Time, Kind: trace.Driver}, number: s.number, note: note}
}

func isGreeting(s *step) bool { return s.key == atGreeting || s.key == qmiGreeting }
