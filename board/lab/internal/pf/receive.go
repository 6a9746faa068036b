package pf

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"mbmsd/agent/api"
	"mbmsd/agent/mcptt"
	"mbmsd/agent/mcptt/info"
	"mbmsd/agent/mcptt/location"
	"mbmsd/agent/mcptt/multipart"
	"mbmsd/agent/mcptt/usage"
	"mbmsd/board/lab/internal/wait"
)

// MaxReports is how many of the latest reports are kept.
const MaxReports = 16384

// The SIP status codes that the Function gives of its own accord.
const (
	statusOK          = 200
	statusBadRequest  = 400
	statusForbidden   = 403
	statusUnsupported = 415
)

// Report is one MESSAGE from a client. It took effect only if Status is 2xx.
type Report struct {
	At         time.Time // of its arrival
	Client     mcptt.URI // the MCPTT ID, if the sender is served
	Server     mcptt.URI // the identity that it is addressed to
	Listening  *usage.Listening
	Suspension *usage.Suspension
	Location   *location.Report
	Status     int // of the answer; 0 for none
}

// Fault is a way to mistreat MESSAGEs. The zero value treats them well.
type Fault struct {
	Status int           // answer with this, and unless it is 2xx heed nothing
	Silent bool          // heed and answer nothing, as if the message were lost
	Delay  time.Duration // heed at once, but answer late
	Count  int           // how many messages, retransmissions included; 0 for all
}

// SetFault replaces the fault in force.
func (f *Function) SetFault(fault Fault) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.fault = fault
}

// Reports gives the latest reports, oldest first.
func (f *Function) Reports() []Report {
	f.mu.Lock()
	defer f.mu.Unlock()
	return slices.Clone(f.reports)
}

// Receive handles a MESSAGE from a client (14.2.3, 14.2.4), and gives the SIP
// status to answer with, or 0 for no answer.
func (f *Function) Receive(ctx context.Context, m api.Message) (status int) {
	status, delay := f.take(m)
	if wait.Sleep(ctx, delay) != nil {
		return 0
	}
	return status
}

func (f *Function) take(m api.Message) (status int, delay time.Duration) {
	r := Report{At: time.Now(), Server: m.RequestURI}
	f.mu.Lock()
	defer f.mu.Unlock()
	fault := f.nextFault()
	status, err := f.read(&r, m)
	switch {
	case fault.Silent:
		status = 0
		f.say("ignores, as told: %s", r)
	case fault.Status != 0 && fault.Status/100 != 2:
		status = fault.Status
		f.say("answers %d, as told: %s", status, r)
	case err != nil:
		f.say("answers %d: %v", status, err)
	default:
		status = max(status, fault.Status)
		f.say("is told: %s", r)
		f.heed(r)
	}
	r.Status = status
	f.reports = append(f.reports[max(0, len(f.reports)+1-MaxReports):], r)
	return status, fault.Delay
}

func (f *Function) nextFault() Fault {
	fault := f.fault
	if f.fault.Count = max(0, fault.Count-1); fault.Count == 1 {
		f.fault = Fault{}
	}
	return fault
}

func (f *Function) read(r *Report, m api.Message) (status int, err error) {
	// With no IMS core in between, the identity that a client prefers counts as asserted.
	sender := addressIn(header(m.Headers, "P-Asserted-Identity", "P-Preferred-Identity", "From"))
	c := f.clientAt(sender)
	if c == nil {
		return statusForbidden, fmt.Errorf("public identity %q is not served", sender)
	}
	r.Client = c.ID
	b, err := readBodies(m)
	r.Listening, r.Suspension, r.Location = b.usage.Listening, b.usage.Suspension, b.location.Report
	switch {
	case err != nil:
		return statusBadRequest, err
	case len(b.usage.Announcements)+len(b.usage.Rejected) > 0:
		return statusForbidden, errors.New("a client may not announce bearers")
	case r.Listening == nil && r.Suspension == nil && r.Location == nil:
		return statusUnsupported, errors.New("the message holds no listening, suspension or location report")
	case !b.info.RequestURI.Same(c.ID):
		return statusForbidden, fmt.Errorf("MCPTT ID %q is not bound to %s", b.info.RequestURI, sender)
	}
	return statusOK, nil
}

type bodies struct {
	info     info.Info
	usage    usage.Info
	location location.Info
}

func readBodies(m api.Message) (b bodies, err error) {
	parts, err := multipart.Parse(header(m.Headers, "Content-Type"), m.Body)
	for i := 0; err == nil && i < len(parts); i++ {
		switch part := parts[i]; part.Type {
		case info.ContentType:
			b.info, err = info.Parse(part.Body, nil)
		case usage.ContentType:
			b.usage, err = usage.Parse(part.Body)
		case location.ContentType:
			b.location, err = location.Parse(part.Body)
		}
	}
	return b, err
}

func (f *Function) heed(r Report) {
	view := f.client(r.Client).view
	if r.Suspension != nil {
		view.takeSuspension(*r.Suspension)
	}
	if r.Listening != nil {
		view.takeListening(*r.Listening, f.calls)
	}
	for _, c := range f.calls {
		c.choosePaths()
	}
}

// String gives the report in words.
func (r Report) String() string {
	var parts []string
	if l := r.Listening; l != nil {
		text := map[bool]string{true: "listening", false: "not-listening"}[l.Listening] + " on " + listed(l.TMGIs)
		if l.GeneralPurpose {
			text += ", general purpose"
		}
		if l.SessionID != "" {
			text += ", session " + nameOf(l.SessionID)
		}
		parts = append(parts, text)
	}
	if s := r.Suspension; s != nil {
		parts = append(parts, map[bool]string{true: "suspending ", false: "not-suspending "}[s.Suspending]+listed(s.TMGIs))
	}
	if l := r.Location; l != nil {
		parts = append(parts, fmt.Sprintf("location: cell %+q, service area %+q, MBSFN area %+q", l.Cell, l.ServiceArea, l.MBSFNArea))
	}
	if len(parts) == 0 {
		return "no report"
	}
	return strings.Join(parts, "; ")
}

// nameOf shortens an identity of the lab's own domain to its user part.
func nameOf(uri mcptt.URI) string {
	if name, ours := strings.CutSuffix(string(uri), "@"+Domain); ours {
		return strings.TrimPrefix(name, "sip:")
	}
	return string(uri)
}
