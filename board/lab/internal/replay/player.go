package replay

import (
	"context"
	"fmt"
	"time"

	"mbmsd/agent/trace"
)

const (
	// longPause is what longer ones are cut to. It exceeds the time after which
	// a driver follows up on news of its own accord.
	longPause = 250 * time.Millisecond
	// settle lets the driver take in one message before the next thing happens.
	settle = 30 * time.Millisecond
	// horizon is how far ahead in the recording a request that comes early may be.
	horizon = time.Second
	// longestWait is the longest timeout of a driver's command.
	longestWait = time.Minute
)

// player goes through the script on one goroutine.
type player struct {
	*host
	script  []*step
	summary Summary

	// polls holds the latest exchange for each request of a driver's opening,
	// which asks for everything that is polled later.
	polls      map[string]*step
	held       *request // a QMI poll that came early, and waits for the next recorded one
	unanswered bool     // the driver waits for a reply that the recording lacks
}

func newPlayer(script []*step, summary Summary, dir string, out *transcript) *player {
	return &player{host: newHost(dir, out), script: script, summary: summary, polls: map[string]*step{}}
}

func (p *player) play(ctx context.Context) (err error) {
	var previous *step
	for ; len(p.script) > 0 && err == nil; p.script = p.script[1:] {
		switch s := p.script[0]; {
		case s.done:
		case s.isRequest():
			err = p.expect(ctx, s)
		case s.Kind == trace.Driver:
			p.wait(ctx, s, previous)
			p.follow(ctx, s)
		case s.request != nil && s.request.asked == nil:
		default:
			p.wait(ctx, s, previous)
			p.deliver(s)
		}
		if previous = p.script[0]; err == nil && p.summary.Departures >= maxDepartures {
			err = errLost
		}
		if ctx.Err() != nil {
			err = context.Cause(ctx)
		}
	}
	p.idle(ctx, longPause)
	return err
}

func (p *player) shortened(pause time.Duration) time.Duration {
	if p.out.RealTime {
		return pause
	}
	return min(pause, longPause)
}

// wait keeps the pause before a step. A request that comes in a short one is
// left waiting, as it is most likely the next of the recording.
func (p *player) wait(ctx context.Context, s, previous *step) {
	pause := p.shortened(s.pause)
	switch {
	case s.request != nil: // a slow reply stays slow, since the driver times it
		sleep(ctx, min(s.pause, longestWait))
	case pause >= longPause:
		p.idle(ctx, pause)
	case previous != nil && previous.Kind != trace.Driver && !previous.Outgoing:
		sleep(ctx, max(pause, settle))
	default:
		sleep(ctx, pause)
	}
}

// idle answers requests for a time in which the recording has none.
func (p *player) idle(ctx context.Context, d time.Duration) {
	for end := time.After(d); ; {
		select {
		case r := <-p.requests:
			p.answer(r)
		case <-end:
			return
		case <-ctx.Done():
			return
		}
	}
}

func sleep(ctx context.Context, d time.Duration) {
	select {
	case <-time.After(d):
	case <-ctx.Done():
	}
}

// expect waits for the driver to make a request. The driver polls only when
// prompted, so that it keeps to the recording's pace and not the clock's.
func (p *player) expect(ctx context.Context, s *step) error {
	if err := p.plug(s.Kind); err != nil {
		return err
	}
	if held := p.held; held != nil {
		p.held = nil
		p.answer(*held)
	}
	limit := time.After(min(s.pause, longestWait) + p.shortened(s.pause) + p.out.Patience)
	for quiet := max(longPause, p.shortened(s.pause)); !s.done; quiet = longPause {
		select {
		case p.opening <- s.Kind:
		case r := <-p.requests:
			p.answer(r)
		case <-time.After(quiet):
			if p.polls[s.key] != nil && !p.unanswered {
				p.promptPoll(ctx, s.Kind)
			}
		case <-limit:
			s.done = true
			p.depart("packet %d: the driver did not send %s", s.number, s.key)
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
	return nil
}

// answer finds the recorded reply to a request of the driver's.
func (p *player) answer(r request) {
	protocol := protocols[r.kind]
	key := protocol.key(r.data)
	s := p.find(key)
	switch {
	case s != nil:
		s.done, s.asked, p.unanswered = true, r.data, len(s.replies) == 0
		if p.summary.Matched++; p.polls[key] != nil || !p.ready.Load() {
			p.polls[key] = s
		}
		if s != p.script[0] { // out of turn, so it cannot wait for its replies' turn
			for _, reply := range s.replies {
				p.deliver(reply)
			}
			p.passOverPolls(s)
		}
	case p.polls[key] != nil && r.kind == trace.QMI && key != qmiGreeting && p.ready.Load() && !p.atPoll():
		p.held = &r // the last answer may be out of date, and QMI goes on meanwhile
	case p.polls[key] != nil:
		p.summary.Repeated++
		for _, reply := range p.polls[key].replies {
			p.send(r.kind, protocol.address(reply.Data, r.data))
		}
	default:
		p.depart("%s: the driver sent %s, which is not recorded there, and was refused", p.position(), key)
		p.send(r.kind, protocol.refuse(r.data))
	}
}

// find looks a little ahead, since the driver's goroutines may take turns
// differently. A poll never gets an answer from beyond something that could change it.
func (p *player) find(key string) *step {
	for _, s := range p.script {
		switch {
		case s.Time.Sub(p.script[0].Time) > horizon, s.endsConversation():
			return nil
		case s.done || s.request != nil:
		case s.key == key:
			return s
		case p.polls[key] != nil && p.polls[s.key] == nil:
			return nil
		}
	}
	return nil
}

// passOverPolls gives up the polls that a later one has overtaken. Which ones a
// round has depends on what the driver knew at that instant, and how often an
// opening repeats its greeting on how slow the modem was.
func (p *player) passOverPolls(later *step) {
	for _, s := range p.script {
		if s == later || p.ready.Load() && p.polls[later.key] == nil {
			return
		}
		s.done = s.done || p.polls[s.key] != nil
	}
}

func (p *player) atPoll() bool { return len(p.script) > 0 && p.polls[p.script[0].key] != nil }

func (p *player) deliver(s *step) {
	var asked []byte
	if s.done = true; s.request != nil {
		asked = s.request.asked
	}
	p.send(s.Kind, protocols[s.Kind].address(s.Data, asked))
}

func (p *player) position() string {
	if len(p.script) == 0 {
		return "after the end"
	}
	return fmt.Sprint("packet ", p.script[0].number)
}

func (p *player) depart(format string, args ...any) {
	p.summary.Departures++
	p.out.say(p.out.Departure, fmt.Sprintf(format, args...))
}

// follow does as the daemon did, or waits for what befell it.
func (p *player) follow(ctx context.Context, s *step) {
	if s.endsConversation() {
		p.held = nil
	}
	switch n := s.note; n.Step {
	case trace.Start, trace.Probe:
		p.begin(n)
	case trace.Stop:
		p.stop()
	case trace.Ready, trace.Down, trace.Unplugged:
		if n.Step == trace.Unplugged {
			p.unplug()
		}
		p.await(ctx, s, n.Step == trace.Ready)
	default:
		p.ask(n)
	}
}

func (p *player) await(ctx context.Context, s *step, ready bool) {
	deadline := time.Now().Add(min(s.pause, longestWait) + p.out.Patience)
	for ; p.ready.Load() != ready && ctx.Err() == nil; sleep(ctx, time.Millisecond) {
		if len(p.requests) > 0 && time.Until(deadline) < p.out.Patience-longPause {
			p.answer(<-p.requests)
		}
		if time.Now().After(deadline) {
			p.depart("packet %d: the driver was %s in the recording, and is not now", s.number, s.note.Step)
			return
		}
	}
}
