package at

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"sync"

	"mbmsd/hal/serial"
	"mbmsd/modem"
	"mbmsd/modem/at/internal/wire"
)

// driver has two goroutines. The listener feeds every line to the tracker, in
// the order of the wire, so no event waits for a command. The worker sends
// every command.
type driver struct {
	config     Config
	port       *serial.Port
	channel    *wire.Channel
	suspension pattern
	info       modem.Info

	life       context.Context // ends with the conversation
	cancel     context.CancelCauseFunc
	ending     sync.Once
	done       chan struct{} // closed once the port is free again
	listener   sync.WaitGroup
	worker     sync.WaitGroup
	stopWorker context.CancelFunc
	wake       chan struct{}

	mu       sync.Mutex // held while emitting
	tracker  tracker
	dialect  dialect // nil until chosen; lines before that are an earlier conversation's
	enabling bool    // settings have been made, which a restart would undo
	watching bool
}

// Open starts a conversation with the modem on config.Device. The context
// bounds the opening alone.
func Open(ctx context.Context, config Config, emit modem.Emit) (modem.Driver, error) {
	d, err := connect(config, emit)
	if err != nil {
		return nil, err
	}
	if err := d.during(ctx, d.setUp); err != nil {
		d.hangUp()
		return nil, fmt.Errorf("set up the modem on %s: %w", config.Device, err)
	}
	working, stop := context.WithCancel(d.life)
	d.stopWorker = stop
	d.worker.Go(func() { d.work(working) })
	return d, nil
}

// connect opens the port and listens to it, but sends nothing.
func connect(config Config, emit modem.Emit) (*driver, error) {
	if err := config.Validate(); err != nil {
		return nil, err
	}
	port, err := serial.Open(config.Device, serial.Options{Baud: config.Baud})
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("%w: %w", modem.ErrUnplugged, err)
	} else if err != nil {
		return nil, err
	}
	d := &driver{
		config: config.withDefaults(), port: port, suspension: newPattern(config.SuspensionURC),
		info: modem.Info{Device: config.Device}, wake: make(chan struct{}, 1), done: make(chan struct{}),
	}
	d.life, d.cancel = context.WithCancelCause(context.Background())
	d.tracker = newTracker(func(e modem.Event) {
		if d.life.Err() == nil {
			emit(e)
		}
	})
	d.channel = wire.NewChannel(port, wire.Options{
		Timeout: d.config.CommandTimeout, Gap: config.CommandGap, Trace: config.tracer(),
		Line: d.observe, TooLong: d.dropLongLine,
	})
	d.listener.Go(func() { d.end(d.channel.Listen()) })
	return d, nil
}

// during runs steps until they, the context or the conversation end.
func (d *driver) during(ctx context.Context, steps func(context.Context) error) error {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	defer context.AfterFunc(d.life, func() { cancel(d.Err()) })()
	err := steps(ctx)
	return cmp.Or(d.Err(), context.Cause(ctx), err)
}

// end closes the port at once: a USB modem that resets while its port is held
// comes back under another name.
func (d *driver) end(cause error) {
	d.ending.Do(func() {
		d.cancel(cause)
		_ = d.port.Close() // it is released whatever the result
		close(d.done)
	})
}

func (d *driver) hangUp() {
	d.end(fs.ErrClosed)
	d.listener.Wait()
}

// update runs f under the lock, then acts on what it left in the tracker.
func (d *driver) update(f func(*tracker)) {
	d.mu.Lock()
	defer d.mu.Unlock()
	t := &d.tracker
	f(t)
	switch {
	case t.fatal != nil:
		d.end(t.fatal)
	case t.stale || len(t.releases) > 0 || t.nextQueued() != nil:
		select {
		case d.wake <- struct{}{}:
		default:
		}
	}
}

func (d *driver) observe(line wire.Line) {
	d.update(func(t *tracker) {
		if d.dialect == nil {
			return
		}
		if err := d.interpret(line); err != nil {
			t.malformed(line.Text, err)
		}
	})
}

func (d *driver) interpret(line wire.Line) error {
	if groups := d.suspension.match(line.Text); groups != nil {
		notice, err := parseSuspension(groups)
		if err == nil {
			d.tracker.emit(notice)
		}
		return err
	}
	if err := cmp.Or(d.observeCommon(line), d.dialect.observe(line)); err != nil {
		return err
	}
	switch {
	case d.suspension.resembles(line.Text):
		return errors.New("it does not fit the suspension pattern")
	case line.Name == "" && printable(line.Text) != line.Text:
		return errors.New("it is not text")
	}
	return nil
}

func (d *driver) dropLongLine() {
	d.update(func(t *tracker) {
		t.emit(modem.Malformed{Cause: fmt.Errorf("modem line is longer than %d bytes", wire.MaxLine)})
	})
}

func (d *driver) Info() modem.Info      { return d.info }
func (d *driver) Done() <-chan struct{} { return d.done }
func (d *driver) Err() error            { return context.Cause(d.life) }

// Activate only queues the request, so even a refusal comes as Lost.
func (d *driver) Activate(ctx context.Context, a modem.Activation) error {
	err := cmp.Or(d.Err(), context.Cause(ctx))
	if err == nil && a.TMGI.PLMN.IsZero() {
		err = errors.New("it has no PLMN")
	}
	if err == nil {
		d.update(func(t *tracker) { err = t.request(a) })
	}
	return d.failed("activate", a.TMGI, err)
}

// Deactivate takes effect even if the context ends before the modem has answered.
func (d *driver) Deactivate(ctx context.Context, tmgi modem.TMGI) error {
	var r *release
	var wasActive bool
	d.update(func(t *tracker) {
		if wasActive = t.isIn(active, tmgi); wasActive || t.isIn(starting, tmgi) {
			r = t.release(tmgi)
		}
		t.forget(tmgi)
	})
	if r != nil {
		select {
		case <-r.done:
			if wasActive { // otherwise there may have been nothing to stop
				return d.failed("deactivate", tmgi, r.err)
			}
		case <-ctx.Done():
			return d.failed("deactivate", tmgi, context.Cause(ctx))
		case <-d.Done():
		}
	}
	return d.failed("deactivate", tmgi, d.Err())
}

func (d *driver) failed(operation string, tmgi modem.TMGI, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%s TMGI %s on %s: %w", operation, tmgi, d.config.Device, err)
}

func (d *driver) Watch(_ context.Context, interest modem.Interest) error {
	watching := interest.Location || len(interest.Bearers) > 0
	d.update(func(t *tracker) {
		t.stale = t.stale || watching && !d.watching
		d.watching = watching
	})
	return d.Err()
}

func (d *driver) Close() error {
	d.stopWorker()
	d.worker.Wait()
	d.update(func(t *tracker) {
		t.emit = func(modem.Event) {}
		for _, b := range slices.Clone(t.bearers) {
			t.lose(b.TMGI, fs.ErrClosed)
		}
	})
	ctx, cancel := context.WithTimeout(d.life, d.config.CommandTimeout/2) // a dead modem must not hold up an exit
	defer cancel()
	d.releaseAll(ctx)
	d.dialect.disable(ctx)
	d.hangUp()
	return nil
}
