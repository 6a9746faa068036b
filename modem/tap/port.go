package tap

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"mbmsd/hal/serial"
	"mbmsd/modem/tap/internal/diag"
)

const (
	writeTimeout = 2 * time.Second
	// silence is how long a port may log nothing before it is asked again, in case
	// the modem restarted and kept the port.
	silence = 5 * time.Second
	// farewell is how long closing waits for the modem to confirm that it has
	// stopped logging. Closing discards what has not been sent.
	farewell = 300 * time.Millisecond
)

// port is the feed from a diagnostic port.
type port struct {
	path    string
	decoder *decoder
	wanted  func() bool // whether to log
	toggled <-chan struct{}
}

// conversation is one opening of the port.
type conversation struct {
	line     *serial.Port
	heard    atomic.Bool   // a log has come since this was last cleared
	answered chan struct{} // a command of ours was
}

func (p *port) read(ctx context.Context, opened func()) error {
	line, err := serial.Open(p.path, serial.Options{})
	if err != nil {
		return err
	}
	opened()
	c := &conversation{line: line, answered: make(chan struct{}, 1)}
	alive, end := context.WithCancelCause(context.Background()) // outlasts ctx, to hear the last answer
	var reading sync.WaitGroup
	reading.Go(func() { end(fmt.Errorf("lost the diagnostic port %s: %w", p.path, p.listen(alive, c))) })
	defer reading.Wait()
	defer line.Close()
	defer end(nil)

	// The first command may be "off", since a killed run leaves the logs on.
	drain(p.toggled)
	for err = c.setLogs(p.wanted()); err == nil; {
		var quiet <-chan time.Time
		if p.wanted() {
			quiet = time.After(silence)
		}
		select {
		case <-p.toggled:
			err = c.setLogs(p.wanted())
		case <-quiet:
			if !c.heard.Swap(false) {
				err = c.setLogs(p.wanted())
			}
		case <-alive.Done():
			return context.Cause(alive)
		case <-ctx.Done():
			c.leave()
			return ctx.Err()
		}
	}
	return err
}

func (p *port) listen(ctx context.Context, c *conversation) error {
	var scanner diag.Scanner
	return pump(ctx, c.line, portRate, func(data []byte) {
		scanner.Scan(data, func(packet []byte, err error) {
			if err == nil && packet[0] == diag.CommandLogConfig {
				signal(c.answered)
				return
			}
			c.heard.Store(true)
			p.decoder.takeLog(packet, err)
		})
	})
}

func (c *conversation) setLogs(on bool) error {
	if on {
		return c.send(diag.LogsOn(), writeTimeout)
	}
	return c.send(diag.LogsOff(), writeTimeout)
}

func (c *conversation) send(packet []byte, timeout time.Duration) error {
	if err := c.line.SetWriteDeadline(time.Now().Add(timeout)); err != nil {
		return err
	}
	_, err := c.line.Write(diag.Frame(packet))
	return err
}

func (c *conversation) leave() {
	drain(c.answered)
	if c.send(diag.LogsOff(), farewell) == nil {
		select {
		case <-c.answered:
		case <-time.After(farewell):
		}
	}
}

// drain forgets a signal that is out of date.
func drain(c <-chan struct{}) {
	select {
	case <-c:
	default:
	}
}
