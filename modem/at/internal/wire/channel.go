package wire

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"sync"
	"time"

	"mbmsd/modem"
)

// Port is the byte stream to a modem.
type Port interface {
	io.ReadWriter
	SetWriteDeadline(time.Time) error
}

// Options sets a Channel up. Its functions run on the goroutine that calls
// Listen, in the order of the wire, and must return promptly.
type Options struct {
	Timeout time.Duration // for a final result
	Gap     time.Duration // of quiet before each command
	Trace   modem.Tracer
	Line    func(Line) // sees replies and unsolicited lines alike
	TooLong func()     // a line was dropped
}

// Command is one AT command line.
type Command struct {
	Text    string
	Timeout time.Duration // 0 means the channel's
	// Finish, if set, sees the reply before any line that follows it is handled.
	// It is not called for a command that gets no final result.
	Finish func(Reply)
}

// Channel runs one command at a time. Listen runs on a goroutine of its own;
// the other methods are called from one goroutine at a time.
type Channel struct {
	port    Port
	options Options

	mu       sync.Mutex // also keeps calls of Trace apart
	pending  *exchange
	overdue  string    // a command whose final result may still come
	signs    chan sign // set while resynchronising
	lastLine time.Time
}

type exchange struct {
	Command
	reply Reply
	done  chan struct{}
}

// NewChannel wraps an open port.
func NewChannel(port Port, options Options) *Channel {
	return &Channel{port: port, options: options}
}

// Listen handles the modem's lines until reading fails, and says why.
func (c *Channel) Listen() error {
	splitter := Splitter{Line: c.receive, TooLong: c.options.TooLong}
	buffer := make([]byte, 1024)
	for {
		n, err := c.port.Read(buffer)
		splitter.Feed(buffer[:n])
		if err != nil {
			return fmt.Errorf("%w: %w", modem.ErrUnplugged, err)
		}
	}
}

// Do sends a command and waits for its final result. Reply.Err is a *Refusal,
// ErrTimeout or ErrOverflow if the modem is still there; otherwise it wraps
// modem.ErrSilent or modem.ErrUnplugged, or is the context's cause.
func (c *Channel) Do(ctx context.Context, command Command) Reply {
	if err := c.catchUp(ctx); err != nil {
		return Reply{Err: err}
	}
	if err := c.awaitQuiet(ctx); err != nil {
		return Reply{Err: err}
	}
	e := &exchange{Command: command, done: make(chan struct{})}
	c.mu.Lock()
	c.pending = e // before writing: the reply may overtake the return of Write
	c.mu.Unlock()

	err := c.write(command.Text)
	if err == nil {
		err = await(ctx, e.done, cmp.Or(command.Timeout, c.options.Timeout))
	}
	if err == nil || !c.abandon(e) {
		<-e.done
		return e.reply
	}
	if errors.Is(err, ErrTimeout) {
		err = cmp.Or(c.catchUp(ctx), err) // at once, to tell a slow command from a dead modem
	}
	return Reply{Lines: e.reply.Lines, Err: err}
}

// abandon reports false if the final result came after all.
func (c *Channel) abandon(e *exchange) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.pending != e {
		return false
	}
	c.pending, c.overdue = nil, e.Text
	return true
}

func (c *Channel) receive(text string) {
	line := ParseLine(text)
	isFinal, refusal := finalResult(line)

	c.mu.Lock()
	c.trace(modem.FromModem, text)
	c.lastLine = time.Now()
	e := c.pending
	line.Asked = c.overdue
	if e != nil {
		line.Asked = e.Text
	}
	isInformation := !isFinal && !isEcho(text, line.Asked)
	switch {
	case e == nil:
		select {
		case c.signs <- sign{isFinal: isFinal, name: line.Name}:
		default:
		}
	case isFinal:
		c.pending = nil
	case isInformation:
		e.reply.add(line)
	case text == e.Text:
		e.reply.Echoed = true
	}
	c.mu.Unlock()

	switch {
	case isInformation:
		c.options.Line(line)
	case isFinal && e != nil:
		e.reply.Err = cmp.Or(refusal, e.reply.Err)
		if e.Finish != nil {
			e.Finish(e.reply)
		}
		close(e.done)
	}
}

// awaitQuiet gives up after a few gaps, or a chatty modem could never be addressed.
func (c *Channel) awaitQuiet(ctx context.Context) error {
	const attempts = 5
	for range attempts {
		c.mu.Lock()
		wait := c.options.Gap - time.Since(c.lastLine)
		c.mu.Unlock()
		if wait <= 0 || ctx.Err() != nil {
			break
		}
		_ = await(ctx, nil, wait) // a plain sleep
	}
	return context.Cause(ctx)
}

func (c *Channel) write(text string) error {
	c.mu.Lock()
	c.trace(modem.ToModem, text)
	c.mu.Unlock()

	err := c.port.SetWriteDeadline(time.Now().Add(c.options.Timeout))
	if err == nil {
		_, err = io.WriteString(c.port, text+"\r")
	}
	switch {
	case errors.Is(err, os.ErrDeadlineExceeded):
		return fmt.Errorf("%w: it takes no input", modem.ErrSilent)
	case err != nil:
		return fmt.Errorf("%w: %w", modem.ErrUnplugged, err)
	}
	return nil
}

func (c *Channel) trace(direction modem.Direction, text string) {
	if c.options.Trace != nil {
		c.options.Trace(modem.AT, direction, []byte(text))
	}
}

func await(ctx context.Context, done <-chan struct{}, limit time.Duration) error {
	select {
	case <-done:
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	case <-time.After(limit):
		return ErrTimeout
	}
}
