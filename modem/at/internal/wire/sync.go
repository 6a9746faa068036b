package wire

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"mbmsd/modem"
)

const (
	greetings  = 5                     // sent within one timeout, since a booting modem drops them
	settleTime = 30 * time.Millisecond // without a further final result, before we believe that none is queued
	maxSigns   = 256                   // lines that may queue up while resynchronising
	maxFinals  = 256                   // stale results that one marker may have to wait out
)

// markers are read commands whose replies can be recognised by name. A modem
// may refuse any of them.
var markers = []string{"+CFUN", "+CPIN", "+COPS"}

// sign is what resynchronising needs to know of a line.
type sign struct {
	isFinal bool
	name    string
}

// Greet waits for the modem to answer, then gets past whatever an earlier
// conversation left on the port.
func (c *Channel) Greet(ctx context.Context) error {
	signs := c.watchSigns()
	defer c.stopSigns()
	for range greetings {
		if err := c.write("AT"); err != nil {
			return err
		}
		_, err := nextFinal(ctx, signs, c.options.Timeout/greetings, nil)
		if err == nil {
			return c.resynchronise(ctx, signs, markers)
		}
		if !errors.Is(err, ErrTimeout) {
			return err
		}
	}
	return fmt.Errorf("%w: no result for AT in %v", modem.ErrSilent, c.options.Timeout)
}

// catchUp keeps an overdue result from being taken for the next command's.
func (c *Channel) catchUp(ctx context.Context) error {
	overdue := c.overdue // written on this goroutine only
	if overdue == "" {
		return nil
	}
	signs := c.watchSigns()
	defer c.stopSigns()
	distinct := slices.DeleteFunc(slices.Clone(markers), func(name string) bool { return query(name) == overdue })
	if err := c.resynchronise(ctx, signs, distinct); err != nil {
		return err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.overdue = ""
	return nil
}

// resynchronise sends markers until one is recognised. If the modem answers
// them all without naming any, the quiet after the last must do.
func (c *Channel) resynchronise(ctx context.Context, signs <-chan sign, names []string) error {
	for i, name := range names {
		if err := c.awaitQuiet(ctx); err != nil {
			return err
		}
		if err := c.write(query(name)); err != nil {
			return err
		}
		if recognised, err := c.drain(ctx, signs, names[:i+1]); recognised || err != nil {
			return err
		}
	}
	return nil
}

// drain reads final results until no more are due. A recognised reply tells
// how many of the markers sent are still to be answered.
func (c *Channel) drain(ctx context.Context, signs <-chan sign, sent []string) (recognised bool, err error) {
	due := 1
	for range maxFinals {
		limit := settleTime
		if due > 0 {
			limit = c.options.Timeout
		}
		marker, err := nextFinal(ctx, signs, limit, sent)
		switch {
		case errors.Is(err, ErrTimeout) && due > 0:
			return false, fmt.Errorf("%w: no result for %s in %v", modem.ErrSilent, query(sent[len(sent)-1]), limit)
		case errors.Is(err, ErrTimeout):
			return recognised, nil
		case err != nil:
			return false, err
		case marker >= 0:
			recognised, due = true, len(sent)-marker
		}
		due--
	}
	return false, fmt.Errorf("%w: it gives results that nobody asked for", modem.ErrSilent)
}

// nextFinal waits for a final result, and gives the index in names of the reply
// before it, or -1.
func nextFinal(ctx context.Context, signs <-chan sign, limit time.Duration, names []string) (int, error) {
	marker, expired := -1, time.After(limit)
	for {
		select {
		case s := <-signs:
			if s.isFinal {
				return marker, nil
			}
			marker = max(marker, slices.Index(names, s.name))
		case <-expired:
			return -1, ErrTimeout
		case <-ctx.Done():
			return -1, context.Cause(ctx)
		}
	}
}

func query(name string) string { return "AT" + name + "?" }

func (c *Channel) watchSigns() <-chan sign {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.signs = make(chan sign, maxSigns)
	return c.signs
}

func (c *Channel) stopSigns() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.signs = nil
}
