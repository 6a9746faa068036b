// Package apiserver serves the varlink interface of package api on a Unix
// socket. It checks who may do what and keeps every client within limits; the
// work itself is the Backend's.
package apiserver

import (
	"context"
	"log/slog"
	"time"

	"mbmsd/agent/api"
	"mbmsd/agent/mcptt"
	"mbmsd/modem"
)

// Client identifies a connection. It is never 0, and never used again.
type Client uint64

// Backend is the daemon behind the interface. Its methods are called from many
// goroutines, but in turn for one Client, and with no lock held. Their contexts
// end when the Server closes. Close waits for them all, so Gone and Attached
// must return even if the daemon's loop has stopped.
type Backend interface {
	Status(context.Context) (api.Status, error)
	Join(context.Context, Client, api.Session) error
	Update(context.Context, Client, api.Session) error
	Leave(context.Context, Client, mcptt.URI) error
	// Gone tells that a connection which called Join, Update or Leave has closed.
	Gone(Client)
	Notify(context.Context, modem.Suspension) error
	Receive(context.Context, api.Message) (api.Response, error)
	SetCSK(ctx context.Context, id uint32, key []byte) error
	// Attached tells that the attached client came or went, strictly by turns.
	Attached(bool)
}

// A Backend wraps these to give the varlink error of the same name, with the
// whole text as its reason. Any other error becomes api.ErrFailed.
var (
	ErrInvalid         error = api.ErrInvalid
	ErrSessionExists   error = api.ErrSessionExists
	ErrNoSuchSession   error = api.ErrNoSuchSession
	ErrLimit           error = api.ErrLimit
	ErrNotAttachedMode error = api.ErrNotAttachedMode
	ErrUnknownBearer   error = api.ErrUnknownBearer
)

// Options configure a Server.
type Options struct {
	Socket       string
	Group        string // name or number of the group that may change things; the process's own if empty
	AttachedMode bool   // a call client carries SIP
	Version      string
	Logger       *slog.Logger // nil for none
}

// Limits. Readers and privileged clients have separate allowances, so that no
// reader can take anything from a call client.
const (
	maxReaders        = 16
	maxReaderRequest  = 16 << 10 // octets
	readerCallsPerSec = 20       // of any method, among all readers

	maxPrivileged        = 128
	maxPrivilegedRequest = 512 << 10 // room for the largest SIP body in base64
	statusCallsPerSec    = 200       // among all privileged clients

	maxQueue   = 4096 // replies waiting for one stream: every bearer and session can change at once
	maxReports = 1024 // awaiting Complete
	maxTMGIs   = 512  // in one notice
	maxFailure = 200  // characters kept of a client's account of a failed report

	writeTimeout  = 5 * time.Second
	reportTimeout = 40 * time.Second       // past SIP's timer F (RFC 3261 17.1.2.2)
	closeGrace    = 250 * time.Millisecond // for the last replies at Close
	acceptPause   = 100 * time.Millisecond // when out of descriptors
	logInterval   = 10 * time.Second
)
