package envelope

import (
	"fmt"
	"strconv"
	"strings"
	"time"

	"mbmsd/agent/api"
)

const (
	// warnAgent is a pseudonym in place of a host (RFC 3261 20.43): in attached
	// mode the daemon has no address of its own.
	warnAgent  = "mbmsd"
	maxWarning = 240
)

// Refusal is a reason to answer a request with an error.
type Refusal struct {
	Status int
	Cause  error

	warning string // a text laid down by TS 24.379 4.4, sent in place of Cause
	headers []api.Header
}

// BadRequest refuses a malformed message with 400.
func BadRequest(cause error) *Refusal { return &Refusal{Status: 400, Cause: cause} }

// Forbidden refuses with 403 a message that is not for us, or not allowed.
func Forbidden(cause error) *Refusal { return &Refusal{Status: 403, Cause: cause} }

// TooLarge refuses with 413 a message past a limit on size.
func TooLarge(cause error) *Refusal { return &Refusal{Status: 413, Cause: cause} }

// NotAcceptable refuses with 488 a well-formed message that we cannot use.
func NotAcceptable(cause error) *Refusal { return &Refusal{Status: 488, Cause: cause} }

// KeyRejected refuses a MIKEY message with 488 and warning 136, spelled as in
// 14.3.2. The cause is for our log only: the sender learns nothing of it.
func KeyRejected(cause error) *Refusal {
	return &Refusal{Status: 488, Cause: cause, warning: "136 authentication of the MIKEY-SAKE I_MESSAGE failed"}
}

// Unavailable refuses with 503 a message that may succeed after a while.
func Unavailable(cause error, retryAfter time.Duration) *Refusal {
	seconds := max(1, int64((retryAfter+time.Second-1)/time.Second))
	return &Refusal{Status: 503, Cause: cause, headers: []api.Header{{Name: "Retry-After", Value: strconv.FormatInt(seconds, 10)}}}
}

func unsupported(cause error, accepted api.Header) *Refusal {
	return &Refusal{Status: 415, Cause: cause, headers: []api.Header{accepted}}
}

func (r *Refusal) Error() string {
	return fmt.Sprintf("%d %s: %v", r.Status, reasonPhrase(r.Status), r.Cause)
}

func (r *Refusal) Unwrap() error { return r.Cause }

// Response gives the response to send.
func (r *Refusal) Response() api.Response {
	warning := r.warning
	if warning == "" && r.Cause != nil {
		warning = r.Cause.Error()
	}
	response := respond(r.Status, warning)
	response.Headers = append(response.Headers, r.headers...)
	return response
}

// OK gives a 200 response. A warning, unless empty, tells what was left out.
func OK(warning string) api.Response { return respond(200, warning) }

func respond(status int, warning string) api.Response {
	response := api.Response{Status: status, Reason: reasonPhrase(status), Headers: []api.Header{}}
	if warning != "" {
		response.Headers = append(response.Headers, api.Header{Name: "Warning", Value: "399 " + warnAgent + " " + quote(warning)})
	}
	return response
}

// quote makes a short quoted-string of printable ASCII that needs no escapes.
func quote(text string) string {
	text = strings.Map(func(r rune) rune {
		switch {
		case r == '"':
			return '\''
		case r < ' ':
			return ' '
		case r > '~' || r == '\\':
			return '?'
		}
		return r
	}, text)
	if len(text) > maxWarning {
		text = text[:maxWarning-3] + "..."
	}
	return `"` + text + `"`
}

func reasonPhrase(status int) string {
	switch status {
	case 200:
		return "OK"
	case 400:
		return "Bad Request"
	case 403:
		return "Forbidden"
	case 404:
		return "Not Found"
	case 405:
		return "Method Not Allowed"
	case 413:
		return "Request Entity Too Large"
	case 415:
		return "Unsupported Media Type"
	case 420:
		return "Bad Extension"
	case 481:
		return "Call/Transaction Does Not Exist"
	case 488:
		return "Not Acceptable Here"
	case 503:
		return "Service Unavailable"
	}
	return "Refused"
}
