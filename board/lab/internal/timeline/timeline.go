// Package timeline prints what the lab's actors do, with the time.
package timeline

import (
	"fmt"
	"io"
	"strings"
	"sync"
	"time"
	"unicode"
)

// Timeline is safe for concurrent use. A nil Timeline prints nothing.
type Timeline struct {
	mu    sync.Mutex
	out   io.Writer
	start time.Time
}

// New starts the clock.
func New(out io.Writer) *Timeline { return &Timeline{out: out, start: time.Now()} }

// Write prints text as it is, between two events.
func (t *Timeline) Write(text []byte) (int, error) {
	if t == nil {
		return len(text), nil
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.out.Write(text)
}

// Actor gives a function that prints one actor's events, a line each.
func (t *Timeline) Actor(name string) func(event string) {
	if t == nil {
		return func(string) {}
	}
	return func(event string) {
		event = strings.Map(func(r rune) rune {
			if unicode.IsPrint(r) {
				return r
			}
			return ' '
		}, event)
		fmt.Fprintf(t, "%7.2f  %-6s  %s\n", time.Since(t.start).Seconds(), name, event)
	}
}
