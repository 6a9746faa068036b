package at

import (
	"context"
	"errors"
	"fmt"
	"time"

	"mbmsd/modem"
	"mbmsd/modem/at/internal/wire"
)

// ask sends a command. If a final result comes, read sees the reply under the
// lock, before any later line is handled.
func (d *driver) ask(ctx context.Context, text string, read func(wire.Reply)) wire.Reply {
	return d.askWithin(ctx, d.config.CommandTimeout, text, read)
}

func (d *driver) askWithin(ctx context.Context, limit time.Duration, text string, read func(wire.Reply)) wire.Reply {
	command := wire.Command{Text: text, Timeout: limit}
	if read != nil {
		command.Finish = func(reply wire.Reply) { d.update(func(*tracker) { read(reply) }) }
	}
	d.update((*tracker).settle)
	reply := d.channel.Do(ctx, command)
	if reply.Echoed {
		d.update((*tracker).observeEcho)
	}
	if errors.Is(reply.Err, modem.ErrSilent) || errors.Is(reply.Err, modem.ErrUnplugged) {
		d.end(reply.Err)
	}
	return reply
}

// send is ask for a command whose final result is all that matters.
func (d *driver) send(ctx context.Context, text string) error {
	if err := d.ask(ctx, text, nil).Err; err != nil {
		return fmt.Errorf("%s: %w", text, err)
	}
	return nil
}

// try sends commands that the driver can do without.
func (d *driver) try(ctx context.Context, commands ...string) {
	for _, text := range commands {
		if err := d.send(ctx, text); err != nil && ctx.Err() == nil {
			d.config.Logger.Debug("optional AT command failed", "error", err)
		}
	}
}

// query makes a poll of one command. Without read, its reply is left to observe.
//
//go:noinline // a copy at each call costs flash
func (d *driver) query(text string, read func(wire.Reply)) poll {
	return func(ctx context.Context) { d.ask(ctx, text, read) }
}

func isRefusal(err error) bool {
	_, refused := errors.AsType[*wire.Refusal](err)
	return refused
}

// isUnanswered reports whether a command may have taken effect without our being told.
func isUnanswered(err error) bool {
	return errors.Is(err, wire.ErrTimeout) || errors.Is(err, wire.ErrOverflow)
}
