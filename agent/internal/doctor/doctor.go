// Package doctor says why a board hears nothing. Gather collects facts from the
// daemon, the modem and the kernel; Judge, which does no I/O, walks them in the
// order that a broadcast takes. docs/diagnosis.md lists the checks.
package doctor

import (
	"fmt"
	"slices"
	"strings"
)

// Outcome is how a check went. Not knowing differs from failing.
type Outcome string

// The values of Outcome.
const (
	OK         Outcome = "ok"
	Failed     Outcome = "failed"
	NotChecked Outcome = "not-checked"
)

// Check is one verdict.
type Check struct {
	Name    string  `json:"name"`
	Outcome Outcome `json:"outcome"`
	Detail  string  `json:"detail"`           // what was seen, or why nothing could be
	Remedy  string  `json:"remedy,omitempty"` // if it failed
}

// Report is every check, in order.
type Report struct {
	OK     bool    `json:"ok"` // none failed
	Checks []Check `json:"checks"`
}

// Failures names the checks that failed. The first is the likeliest cause of the rest.
func (r Report) Failures() (names []string) {
	for _, c := range r.Checks {
		if c.Outcome == Failed {
			names = append(names, c.Name)
		}
	}
	return names
}

// examination is the facts, with the modem seen alike whoever told of it.
type examination struct {
	Facts
	modem modemView
}

// Judge makes every check. One that an earlier failure leaves without facts is not checked.
func Judge(f Facts) (r Report) {
	e := examination{f, viewModem(f)}
	for _, check := range []struct {
		name  string
		judge func() Check
	}{
		{"configuration", e.configuration},
		{"daemon", e.daemon},
		{"port", e.port},
		{"sim", e.sim},
		{"registration", e.registration},
		{"embms", e.embms},
		{"coverage", e.coverage},
		{"service-area", e.withDaemon(e.serviceArea)},
		{"tmgi", e.withDaemon(e.tmgi)},
		{"link", e.link},
		{"join", e.withDaemon(e.join)},
		{"route", e.withDaemon(e.route)},
		{"reverse-path", e.withDaemon(e.reversePath)},
		{"packets", e.withDaemon(e.packets)},
		{"keys", e.keys},
		{"sip", e.withDaemon(e.sip)},
		{"tap", e.tap},
	} {
		c := check.judge()
		c.Name = check.name
		r.Checks = append(r.Checks, c)
	}
	r.OK = r.Failures() == nil
	return r
}

const needsDaemon = "it takes a running daemon"

func (e examination) withDaemon(judge func() Check) func() Check {
	if e.Daemon == nil {
		return func() Check { return skip(needsDaemon) }
	}
	return judge
}

func ok(format string, args ...any) Check {
	return Check{Outcome: OK, Detail: fmt.Sprintf(format, args...)}
}

func skip(format string, args ...any) Check {
	return Check{Outcome: NotChecked, Detail: fmt.Sprintf(format, args...)}
}

func fail(detail, remedy string) Check { return Check{Outcome: Failed, Detail: detail, Remedy: remedy} }

// maxListed keeps a verdict readable where there are hundreds of bearers.
const maxListed = 4

func list[T any](items []T) string {
	var texts []string
	for _, item := range items[:min(len(items), maxListed)] {
		texts = append(texts, fmt.Sprint(item))
	}
	if len(items) > maxListed {
		texts = append(texts, fmt.Sprintf("and %d more", len(items)-maxListed))
	}
	return strings.Join(texts, ", ")
}

func those[T any](items []T, wanted func(T) bool) []T {
	return slices.DeleteFunc(slices.Clone(items), func(item T) bool { return !wanted(item) })
}

func mentions(text string, phrases ...string) bool {
	return slices.ContainsFunc(phrases, func(phrase string) bool { return strings.Contains(text, phrase) })
}
