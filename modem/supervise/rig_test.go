package supervise

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"mbmsd/modem"
)

// rig is a supervisor over a scripted modem, in a synctest bubble. Its script
// fields are set through with.
type rig struct {
	*Supervisor
	t    *testing.T
	stop func()

	state    sync.Mutex
	events   []string
	calls    []string
	opens    int
	driver   *fakeDriver
	appeared chan struct{} // nil unless the supervisor is watching

	openErr   error
	openEmits modem.Event
	openTakes time.Duration
	callTakes time.Duration
	callErrs  map[string]error
	watchErr  error
}

// inRig runs test after script has prepared the modem and the options.
func inRig(t *testing.T, script func(*rig, *Options), test func(*rig)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		r := &rig{t: t}
		options := Options{Open: r.open}
		if script != nil {
			script(r, &options)
		}
		r.Supervisor = New(options, r.record)
		r.watch = r.watchPaths
		ctx, cancel := context.WithCancel(t.Context())
		var running sync.WaitGroup
		running.Go(func() { r.Run(ctx) })
		r.stop = func() { cancel(); running.Wait() }
		defer r.stop()
		synctest.Wait()
		test(r)
	})
}

func (r *rig) with(f func()) {
	r.state.Lock()
	defer r.state.Unlock()
	f()
}

func (r *rig) record(event modem.Event) {
	text := fmt.Sprintf("%T", event)[len("modem."):]
	switch e := event.(type) {
	case modem.Down:
		text += ": " + e.Cause.Error()
	case modem.Activated:
		text += fmt.Sprint(" ", e.TMGI.Service)
	case modem.Lost:
		text += fmt.Sprint(" ", e.TMGI.Service, ": ", e.Cause)
	}
	r.with(func() { r.events = append(r.events, text) })
}

func (r *rig) watchPaths([]string) (<-chan struct{}, func(), error) {
	r.state.Lock()
	defer r.state.Unlock()
	r.appeared = make(chan struct{})
	return r.appeared, func() { r.with(func() { r.appeared = nil }) }, r.watchErr
}

func (r *rig) open(ctx context.Context, emit modem.Emit) (modem.Driver, error) {
	d := &fakeDriver{rig: r, emit: emit, done: make(chan struct{})}
	r.state.Lock()
	r.opens++
	err, event, takes := r.openErr, r.openEmits, r.openTakes
	r.driver = d
	r.state.Unlock()
	if event != nil {
		emit(event)
	}
	sleep(ctx, takes, nil)
	return d, err
}

// pass lets time go by, and gives the number of opens in it.
func (r *rig) pass(d time.Duration) (opens int) {
	synctest.Wait()
	r.with(func() { r.opens = 0 })
	time.Sleep(d)
	synctest.Wait()
	r.with(func() { opens = r.opens })
	return opens
}

func (r *rig) wantEvents(want ...string) { r.t.Helper(); r.want("events", &r.events, want) }
func (r *rig) wantCalls(want ...string)  { r.t.Helper(); r.want("calls", &r.calls, want) }

func (r *rig) want(what string, got *[]string, want []string) {
	r.t.Helper()
	synctest.Wait()
	r.state.Lock()
	defer r.state.Unlock()
	if !slices.Equal(*got, want) {
		r.t.Errorf("%s: got %q, want %q", what, *got, want)
	}
	*got = nil
}

func (r *rig) current() (d *fakeDriver) {
	synctest.Wait()
	r.with(func() { d = r.driver })
	return d
}

func tmgi(service int) modem.TMGI { return modem.TMGI{Service: uint32(service)} }

func (r *rig) activate(service int) { r.Activate(modem.Activation{TMGI: tmgi(service)}) }

type fakeDriver struct {
	*rig
	emit modem.Emit
	done chan struct{}
	err  error
}

func (d *fakeDriver) call(ctx context.Context, text string) error {
	d.state.Lock()
	d.calls = append(d.calls, text)
	err, takes := d.callErrs[text], d.callTakes
	d.state.Unlock()
	sleep(ctx, takes, nil)
	return cmp.Or(ctx.Err(), err)
}

func (d *fakeDriver) Activate(ctx context.Context, a modem.Activation) error {
	text := fmt.Sprint("activate ", a.TMGI.Service)
	if a.LiveCall {
		text += " live"
	}
	err := d.call(ctx, text)
	if err == nil {
		d.emit(modem.Activated{TMGI: a.TMGI})
	}
	return err
}

func (d *fakeDriver) Deactivate(ctx context.Context, t modem.TMGI) error {
	return d.call(ctx, fmt.Sprint("deactivate ", t.Service))
}

func (d *fakeDriver) Watch(ctx context.Context, i modem.Interest) error {
	return d.call(ctx, fmt.Sprint("watch ", len(i.Bearers)))
}

func (d *fakeDriver) Close() error          { return d.call(context.Background(), "close") }
func (d *fakeDriver) Info() modem.Info      { return modem.Info{} }
func (d *fakeDriver) Done() <-chan struct{} { return d.done }
func (d *fakeDriver) Err() error            { return d.err }
func (d *fakeDriver) end(cause error)       { d.err = cause; close(d.done) }
