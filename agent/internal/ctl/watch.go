package ctl

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"os/signal"
	"slices"
	"strings"
	"syscall"
	"time"

	"mbmsd/agent/api"
)

const minInterval = 50 * time.Millisecond

// watch connects afresh for each view, and so outlives any restart of the daemon.
func (e *env) watch(ctx context.Context, interval time.Duration, asJSON bool) error {
	if interval < minInterval {
		return usagef("--interval %v: the least is %v", interval, minInterval)
	}
	if t := terminalOf(e.stdout); t != nil && !asJSON {
		return e.watchLive(ctx, t, interval)
	}
	for {
		status, err := e.status(ctx)
		switch {
		case err == nil && asJSON:
			err = e.printJSON(status, false)
		case err == nil:
			err = e.print(slices.Concat(page{plain("--- " + time.Now().Format(time.DateTime))}, statusPage(status), page{nil}))
		default:
			if ctx.Err() == nil {
				e.warn(err)
			}
			err = nil
		}
		if err != nil || !pause(ctx, interval) {
			return err
		}
	}
}

func (e *env) watchLive(ctx context.Context, t *terminal, interval time.Duration) error {
	ctx, quit := context.WithCancel(ctx)
	defer quit()
	defer t.takeOver(quit)()
	resized := make(chan os.Signal, 1)
	signal.Notify(resized, syscall.SIGWINCH)
	defer signal.Stop(resized)
	for {
		status, err := e.status(ctx)
		columns, rows := t.size()
		view := page{{{"mbmsd", bold}}, nil, {{fmt.Sprint(err), bad}}, plain("Waiting for it.")}
		if err == nil {
			view = liveView(status, columns, rows)
		}
		view[0] = append(view[0], span{indent + time.Now().Format(time.TimeOnly) + indent + "q quits", faint})
		if err := t.draw(view, columns, rows); err != nil {
			return unlessInterrupted(ctx, err)
		}
		select {
		case <-time.After(interval):
		case <-resized:
		case <-ctx.Done():
			return nil
		}
	}
}

// liveView lays a status out for a window. Where rows are short, sessions and
// bearers share them, and each list says how many it left out.
func liveView(s api.Status, columns, rows int) page {
	view := page{title(s), nil}
	for _, e := range slices.Concat(deviceEntries(s), warningEntries(s), featureEntries(s)) {
		first, facts := e.head()
		view = append(view, append(first, span{named(",", joined(", ", facts...)), faint}))
	}
	sessions, bearers := sessionList(s.Sessions, columns), bearerList(s.Bearers, columns)
	const least = 10 // for each list a gap, a heading, a row of two lines and "and n more"
	view = view[:min(len(view), max(rows-least, 1))]
	room := rows - len(view)
	forSessions := min(sessions.height(), max(room-bearers.height(), (room+1)/2))
	return slices.Concat(view, sessions.fit(forSessions), bearers.fit(room-forSessions))
}

// list is a table whose rows may each take several lines.
type list struct {
	header page
	rows   []page
}

// newList gives each row its reason: beside it in a wide window, else beneath.
func newList(t table, reasons []string, columns int, none string) list {
	if len(reasons) == 0 {
		return list{header: page{nil, {{none, faint}}}}
	}
	const roomForReason = 40
	beside := columns-width(t.lines()[0].render(false, columns)) >= roomForReason
	if beside {
		t[0] = append(t[0], span{"WHY", bold})
		for i, reason := range reasons {
			t[i+1] = append(t[i+1], span{text: reason})
		}
	}
	lines := t.lines()
	l := list{header: page{nil, lines[0]}}
	for i, reason := range reasons {
		row := page{lines[i+1]}
		if !beside && reason != "" {
			row = append(row, line{{indent + reason, faint}})
		}
		l.rows = append(l.rows, row)
	}
	return l
}

func (l list) height() int { return len(l.header) + len(slices.Concat(l.rows...)) }

func (l list) fit(room int) page {
	lines := l.header
	if l.height() <= room {
		return slices.Concat(lines, slices.Concat(l.rows...))
	}
	shown := 0
	for ; shown < len(l.rows) && len(lines)+len(l.rows[shown]) < room; shown++ {
		lines = append(lines, l.rows[shown]...)
	}
	lines = append(lines, line{{fmt.Sprintf("and %d more", len(l.rows)-shown), faint}})
	return lines[:min(len(lines), max(room, 0))]
}

func newTable(headings ...string) table {
	row := make([]span, len(headings))
	for i, text := range headings {
		row[i] = span{text, bold}
	}
	return table{row}
}

// liveFirst puts what is carrying voice where a short window still shows it.
func liveFirst[T any](items []T, live func(T) bool) []T {
	return slices.SortedStableFunc(slices.Values(items), func(a, b T) int { return cmp.Compare(pick(live(a), 0, 1), pick(live(b), 0, 1)) })
}

func sessionList(sessions []api.SessionStatus, columns int) list {
	const figuresWidth, leastNameWidth = 54, 12
	t := newTable("GROUP", "PATH", "PACKETS", "LOST", "JITTER", "DUPLICATES")
	var reasons []string
	for _, s := range liveFirst(sessions, func(s api.SessionStatus) bool { return s.TMGI != nil }) {
		traffic, lost := s.Traffic, span{text: "0"}
		if traffic.Lost > 0 {
			lost = span{fmt.Sprintf("%d (%.1f%%)", traffic.Lost, 100*float64(traffic.Lost)/float64(traffic.Lost+traffic.Delivered)), notice}
		}
		t.add(span{text: clip(string(s.Group), max(columns-figuresWidth, leastNameWidth))}, pathSpan(s.Path),
			span{text: fmt.Sprint(traffic.Delivered)}, lost,
			span{text: fmt.Sprintf("%.1f ms", traffic.JitterMS)}, span{text: fmt.Sprint(traffic.Duplicates)})
		reasons = append(reasons, s.Reason)
	}
	return newList(t, reasons, columns, "No session is joined.")
}

func bearerList(bearers []api.BearerStatus, columns int) list {
	t := newTable("BEARER", "STATE", "SIGNAL", "REPORTED")
	var reasons []string
	for _, b := range liveFirst(bearers, func(b api.BearerStatus) bool { return b.Active }) {
		t.add(span{text: b.TMGI.String()}, bearerSpan(b), span{text: signalBar(b.SNR)}, span{text: string(b.Reported)})
		reasons = append(reasons, b.Reason)
	}
	return newList(t, reasons, columns, "No bearer is announced.")
}

// signalBar draws an SNR from 0 to 30 dB.
func signalBar(snr *float32) string {
	if snr == nil {
		return "-"
	}
	const steps, dBPerStep = 10, 3
	filled := int(min(max(*snr/dBPerStep, 0), steps))
	return fmt.Sprintf("[%-*s] %.1f dB", steps, strings.Repeat("#", filled), *snr)
}
