// Package logging gives the daemon a log that cannot hold it up or be flooded.
package logging

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"slices"
	"sync"
	"time"

	"golang.org/x/time/rate"
)

// Limits. Lines beyond them are counted, and the next one that gets out says how many.
const (
	burst       = 64 // lines with one message, at once
	perSecond   = 2  // and from then on
	maxMessages = 512
	maxQueued   = 512 // lines waiting for a slow reader
	maxValue    = 512 // octets of one attribute
)

// Log is a logger and the goroutine that writes its lines.
type Log struct {
	*slog.Logger
	Level slog.LevelVar

	journal bool
	lines   chan []byte
	written chan struct{}

	mu       sync.Mutex
	closed   bool
	priority int // of the line being made
	budgets  map[string]*budget
	current  *budget
}

type budget struct {
	limiter *rate.Limiter
	missed  int
}

// New logs to w. For the journal, a line has a priority in place of a time
// (sd-daemon(3)).
func New(w io.Writer, journal bool) *Log {
	l := &Log{journal: journal, lines: make(chan []byte, maxQueued), written: make(chan struct{}), budgets: map[string]*budget{}}
	l.Logger = slog.New(handler{slog.NewTextHandler(lineWriter{l}, &slog.HandlerOptions{Level: &l.Level, ReplaceAttr: l.trim}), l})
	go func() {
		defer close(l.written)
		for line := range l.lines {
			_, _ = w.Write(line) // there is nowhere else to tell of a failure
		}
	}()
	return l
}

// Close gives the reader a second to take what is queued.
func (l *Log) Close() {
	l.mu.Lock()
	l.closed = true
	close(l.lines)
	l.mu.Unlock()
	select {
	case <-l.written:
	case <-time.After(time.Second):
	}
}

func (l *Log) trim(_ []string, a slog.Attr) slog.Attr {
	if l.journal && (a.Key == slog.TimeKey || a.Key == slog.LevelKey) {
		return slog.Attr{}
	}
	if _, isError := a.Value.Any().(error); isError || a.Value.Kind() == slog.KindString {
		if text := a.Value.String(); len(text) > maxValue {
			a.Value = slog.StringValue(text[:maxValue] + "...")
		}
	}
	return a
}

type handler struct {
	slog.Handler
	log *Log
}

func (h handler) WithAttrs(a []slog.Attr) slog.Handler { return handler{h.Handler.WithAttrs(a), h.log} }
func (h handler) WithGroup(name string) slog.Handler {
	return handler{h.Handler.WithGroup(name), h.log}
}

func (h handler) Handle(ctx context.Context, r slog.Record) error {
	l := h.log
	l.mu.Lock()
	defer l.mu.Unlock()
	b := l.budgetOf(r.Message)
	if l.closed || (r.Level > slog.LevelDebug && !b.limiter.Allow()) {
		b.missed++
		return nil
	}
	if b.missed > 0 {
		r.AddAttrs(slog.Int("suppressed", b.missed))
	}
	l.current, l.priority = b, priorityOf(r.Level)
	return h.Handler.Handle(ctx, r)
}

func (l *Log) budgetOf(message string) *budget {
	if l.budgets[message] == nil && len(l.budgets) >= maxMessages {
		message = ""
	}
	if l.budgets[message] == nil {
		l.budgets[message] = &budget{limiter: rate.NewLimiter(perSecond, burst)}
	}
	return l.budgets[message]
}

func priorityOf(level slog.Level) int {
	const syslogError, syslogWarning, syslogInfo, syslogDebug = 3, 4, 6, 7
	switch {
	case level >= slog.LevelError:
		return syslogError
	case level >= slog.LevelWarn:
		return syslogWarning
	case level >= slog.LevelInfo:
		return syslogInfo
	}
	return syslogDebug
}

// lineWriter is called from within Handle, and so under the lock.
type lineWriter struct{ *Log }

func (w lineWriter) Write(text []byte) (int, error) {
	line := slices.Clone(text)
	if w.journal {
		line = fmt.Appendf(nil, "<%d>%s", w.priority, text)
	}
	select {
	case w.lines <- line:
		w.current.missed = 0
	default:
		w.current.missed++
	}
	return len(text), nil
}
