package tap

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"os"
	"time"

	"golang.org/x/time/rate"

	"mbmsd/hal/pathwatch"
)

// feed is a source of the radio's messages.
type feed interface {
	// read opens the source, calls opened, and decodes until the source fails or
	// ctx ends. It always says why it returns.
	read(ctx context.Context, opened func()) error
}

// Between two attempts to open a feed.
const (
	minRetry = 100 * time.Millisecond
	maxRetry = 30 * time.Second
)

func (t *Tap) keepOpen(ctx context.Context) {
	for retry := minRetry; ; retry = min(2*retry, maxRetry) {
		began := time.Now()
		err := t.feed.read(ctx, func() { t.setState(true, "") })
		if ctx.Err() != nil {
			t.decoder.withStatus(func(s *Status) { s.Open, s.Reason = false, "stopped" })
			return
		}
		t.setState(false, err.Error())
		if time.Since(began) > maxRetry || errors.Is(err, errReplaced) || errors.Is(err, fs.ErrNotExist) {
			retry = minRetry
		}
		if awaitChange(ctx, t.config.Path, retry, errors.Is(err, fs.ErrNotExist)); ctx.Err() != nil {
			return
		}
	}
}

// setState logs only what is news.
func (t *Tap) setState(open bool, reason string) {
	news := false
	t.decoder.withStatus(func(s *Status) { news, s.Open, s.Reason = s.Reason != reason, open, reason })
	switch {
	case open:
		t.log.Info("tap open", "format", t.config.Format, "path", t.config.Path)
	case news:
		t.log.Warn("tap closed", "cause", reason)
	}
}

// awaitChange waits until it is worth opening path again. One that is missing is
// not polled for.
func awaitChange(ctx context.Context, path string, retry time.Duration, wasMissing bool) {
	pause(ctx, minRetry)
	changed, stop, err := pathwatch.Once([]string{path})
	if err != nil {
		pause(ctx, max(retry, time.Second))
		return
	}
	defer stop()
	var due <-chan time.Time
	if _, err := os.Stat(path); !wasMissing || !errors.Is(err, fs.ErrNotExist) {
		due = time.After(retry - minRetry)
	}
	select {
	case <-changed:
	case <-due:
	case <-ctx.Done():
	}
}

func pause(ctx context.Context, d time.Duration) {
	if d <= 0 {
		return
	}
	select {
	case <-time.After(d):
	case <-ctx.Done():
	}
}

// How fast a feed is read, in octets. A faster one is made to wait.
const (
	captureRate = 8 << 20 // a second
	portRate    = 1 << 20
	readSize    = 32 << 10
	leastCharge = 512 // for a read, however short
)

// pump hands over what comes from r, at a bounded rate, until reading fails or ctx ends.
func pump(ctx context.Context, r io.Reader, perSecond int, take func([]byte)) error {
	limit, buffer := rate.NewLimiter(rate.Limit(perSecond), perSecond/4), make([]byte, readSize)
	for ctx.Err() == nil {
		n, err := r.Read(buffer)
		if take(buffer[:n]); err != nil {
			return err
		}
		pause(ctx, limit.ReserveN(time.Now(), max(n, leastCharge)).Delay())
	}
	return ctx.Err()
}
