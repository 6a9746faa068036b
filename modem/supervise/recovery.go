package supervise

import (
	"context"
	"errors"
	"io/fs"
	"time"

	"mbmsd/modem"
)

// Intervals run from the start of one attempt to the start of the next, so an
// attempt that waited out a silent modem is followed at once.
const (
	firstInterval = 100 * time.Millisecond
	usualInterval = time.Second
	slowInterval  = time.Minute

	// steadyLife is how long an attempt must last for earlier failures to be forgotten.
	steadyLife = 10 * time.Second
	// absentTries is how often an absent modem is looked for before inotify takes over.
	absentTries = 4
	// unsupportedTries outlasts a boot, during which a modem may refuse what it can do.
	unsupportedTries = 60
	// silentTries is how many attempts in a row must meet silence before a remedy.
	silentTries = 3
)

// pacer decides when to try again.
type pacer struct {
	last                time.Duration
	absent, unsupported int // attempts in a row that ended so
}

// mayRest reports whether only a new device is likely to change the outcome.
func (p *pacer) mayRest() bool { return p.absent >= absentTries || p.unsupported >= unsupportedTries }

// interval follows an attempt that ended with cause. watched says that the
// modem's arrival would cut the wait short.
func (p *pacer) interval(cause error, lasted time.Duration, watched bool) time.Duration {
	if lasted >= steadyLife {
		*p = pacer{}
	}
	p.absent = streak(p.absent, errors.Is(cause, fs.ErrNotExist) || errors.Is(cause, modem.ErrUnplugged))
	p.unsupported = streak(p.unsupported, errors.Is(cause, modem.ErrUnsupported))
	p.last = min(max(2*p.last, firstInterval), usualInterval)
	if watched && p.mayRest() {
		return slowInterval
	}
	return p.last
}

func streak(length int, goesOn bool) int {
	if goesOn {
		return length + 1
	}
	return 0
}

// remedy is a way to revive a modem that costs its other users their connection.
type remedy struct {
	name    string
	apply   func(context.Context) error
	allowed time.Time // not before
}

// ladder decides when silence calls for a remedy, and for which.
type ladder struct {
	remedies               []*remedy // mildest first
	silenceLimit, interval time.Duration

	next        int
	silences    int
	silentSince time.Time
}

func newLadder(o Options) *ladder {
	l := &ladder{silenceLimit: o.SilenceLimit, interval: o.ResetInterval}
	for _, r := range []*remedy{{name: "reset", apply: o.Reset}, {name: "power cycle", apply: o.PowerCycle}} {
		if r.apply != nil {
			l.remedies = append(l.remedies, r)
		}
	}
	return l
}

func (l *ladder) modemAnswered() { l.next, l.silences = 0, 0 }

// afterFailure gives the remedy, if any, for an Open that failed with cause.
func (l *ladder) afterFailure(cause error, now time.Time) *remedy {
	if l.silences = streak(l.silences, errors.Is(cause, modem.ErrSilent)); l.silences == 1 {
		l.silentSince = now
	}
	if l.silences < silentTries || now.Sub(l.silentSince) < l.silenceLimit {
		return nil
	}
	for step := range l.remedies {
		i := (l.next + step) % len(l.remedies)
		if r := l.remedies[i]; !now.Before(r.allowed) {
			r.allowed, l.next, l.silences = now.Add(l.interval), i+1, 0
			return r
		}
	}
	return nil
}
