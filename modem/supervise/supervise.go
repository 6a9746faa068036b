// Package supervise keeps a modem driver open for as long as the daemon runs,
// and puts a queue in front of it so that its user never waits for the modem.
package supervise

import (
	"cmp"
	"context"
	"log/slog"
	"slices"
	"sync"
	"time"

	"mbmsd/hal/pathwatch"
	"mbmsd/modem"
)

// Defaults of Options.
const (
	DefaultSilenceLimit  = 30 * time.Second
	DefaultResetInterval = 10 * time.Minute
)

// Options says how to reach a modem and what may be done to revive it. The
// functions are called one at a time, and never while a driver is open.
type Options struct {
	// Open opens a driver. An error that wraps fs.ErrNotExist or
	// modem.ErrUnplugged means that the modem is absent.
	Open func(context.Context, modem.Emit) (modem.Driver, error)
	// Paths are where an absent modem will appear; their last elements may hold
	// wildcards. Without any, an absent modem is polled for.
	Paths []string

	// Reset and PowerCycle revive a silent modem, and are tried in that order.
	// They drop unicast too, so leave them nil unless the operator opted in.
	Reset, PowerCycle func(context.Context) error
	// SilenceLimit is how long reopening must have met silence before each step.
	SilenceLimit time.Duration
	// ResetInterval is the least time between two resets, and between two power cycles.
	ResetInterval time.Duration

	Logger *slog.Logger
}

// Supervisor owns one modem. It emits the driver's events, and Ready and Down
// around them. Its methods are safe for concurrent use, from emit too, and only
// Run blocks or emits.
//
// Requests are performed in order. Those made while the modem is down, or not
// yet performed when it goes down, are discarded without an answer.
type Supervisor struct {
	options Options
	watch   func(patterns []string) (changed <-chan struct{}, stop func(), err error)

	emitting sync.Mutex // held across emit; taken before mu
	emit     modem.Emit
	toldDown string // the cause in the last event, if that was a Down

	mu       sync.Mutex
	interest modem.Interest
	serving  *session // nil while down
}

// New gives a supervisor that does nothing until Run is called.
func New(options Options, emit modem.Emit) *Supervisor {
	options.SilenceLimit = cmp.Or(options.SilenceLimit, DefaultSilenceLimit)
	options.ResetInterval = cmp.Or(options.ResetInterval, DefaultResetInterval)
	options.Logger = cmp.Or(options.Logger, slog.New(slog.DiscardHandler))
	return &Supervisor{options: options, watch: pathwatch.Once, emit: emit}
}

// Activate asks for reception. Activated or Lost answers it, unless Deactivate
// or Down comes first. Requests for one TMGI that wait together share an answer.
func (s *Supervisor) Activate(a modem.Activation) {
	a.Areas, a.Frequencies = slices.Clone(a.Areas), slices.Clone(a.Frequencies)
	s.submit(request{verb: activate, Activation: a})
}

// Deactivate ends reception, or a pending activation. Nothing answers it.
func (s *Supervisor) Deactivate(t modem.TMGI) {
	s.submit(request{verb: deactivate, Activation: modem.Activation{TMGI: t}})
}

// Watch replaces what the driver keeps an eye on. It outlasts a Down.
func (s *Supervisor) Watch(interest modem.Interest) {
	interest.Bearers = slices.Clone(interest.Bearers)
	s.mu.Lock()
	s.interest = interest
	s.mu.Unlock()
	s.submit(request{verb: watch})
}

func (s *Supervisor) submit(r request) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.serving != nil {
		s.serving.submit(r)
	}
}

// Run opens the driver, and opens it again whenever it ends, until ctx is done.
// It closes the driver before it returns, and emits no Down for that.
func (s *Supervisor) Run(ctx context.Context) {
	var pace pacer
	remedies := newLadder(s.options)
	for ctx.Err() == nil {
		began := time.Now()
		changed, stopWatching := s.watchIf(pace.mayRest())
		session := newSession(ctx, s)
		driver, err := s.options.Open(ctx, session.pass)
		if err == nil {
			stopWatching()
			changed = nil
			err = session.serve(driver)
			remedies.modemAnswered()
		} else {
			session.finish(err)
			s.apply(ctx, remedies.afterFailure(err, time.Now()))
		}
		lasted := time.Since(began)
		if sleep(ctx, pace.interval(err, lasted, changed != nil)-lasted, changed) {
			pace = pacer{} // a modem's ports appear one by one: look a few times
		}
		stopWatching()
	}
}

// watchIf gives a nil channel if the modem's arrival is not being watched for.
func (s *Supervisor) watchIf(wanted bool) (changed <-chan struct{}, stop func()) {
	if wanted && len(s.options.Paths) > 0 {
		changed, stop, err := s.watch(s.options.Paths)
		if err == nil {
			return changed, sync.OnceFunc(stop)
		}
		s.options.Logger.Debug("polling for the modem", "cause", err)
	}
	return nil, func() {}
}

func (s *Supervisor) apply(ctx context.Context, r *remedy) {
	if r == nil || ctx.Err() != nil {
		return
	}
	s.options.Logger.Warn("modem stays silent", "remedy", r.name)
	if err := r.apply(ctx); err != nil {
		s.options.Logger.Warn("remedy failed", "remedy", r.name, "cause", err)
	}
}

// sleep reports whether changed cut it short.
func sleep(ctx context.Context, d time.Duration, changed <-chan struct{}) bool {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-changed:
		return true
	case <-timer.C:
	case <-ctx.Done():
	}
	return false
}
