package api

import (
	"errors"
	"strings"
	"unicode"
)

// ErrDisconnected is wrapped by the error of a call or stream whose connection
// has ended. The sessions joined on that connection have ended with it.
var ErrDisconnected = errors.New("the connection to mbmsd has ended")

// ErrorKind is the name of a varlink error. Test for one with [errors.Is].
type ErrorKind string

// The errors of the interface; [Description] says when each is given.
const (
	ErrInvalid          ErrorKind = Interface + ".Invalid"
	ErrPermissionDenied ErrorKind = Interface + ".PermissionDenied"
	ErrSessionExists    ErrorKind = Interface + ".SessionExists"
	ErrNoSuchSession    ErrorKind = Interface + ".NoSuchSession"
	ErrUnknownBearer    ErrorKind = Interface + ".UnknownBearer"
	ErrNotAttachedMode  ErrorKind = Interface + ".NotAttachedMode"
	ErrAlreadyAttached  ErrorKind = Interface + ".AlreadyAttached"
	ErrNoSuchReport     ErrorKind = Interface + ".NoSuchReport"
	ErrLimit            ErrorKind = Interface + ".LimitExceeded"
	ErrFailed           ErrorKind = Interface + ".Failed"

	// ErrInvalidParameter is varlink's own, for an unknown, missing or ill-typed parameter.
	ErrInvalidParameter ErrorKind = "org.varlink.service.InvalidParameter"
)

// Error gives the name in plain words, such as "no such session".
func (k ErrorKind) Error() string {
	var words []rune
	for i, r := range k[strings.LastIndexByte(string(k), '.')+1:] {
		if i > 0 && unicode.IsUpper(r) {
			words = append(words, ' ')
		}
		words = append(words, unicode.ToLower(r))
	}
	return string(words)
}

// Error is a refusal by the daemon.
type Error struct {
	Kind      ErrorKind `json:"-"`
	Reason    string    `json:"reason,omitempty"`
	Parameter string    `json:"parameter,omitempty"` // with ErrInvalidParameter
}

func (e *Error) Error() string {
	if e.Reason != "" {
		return e.Reason
	}
	return strings.TrimSpace(e.Kind.Error() + " " + e.Parameter)
}

// Unwrap gives the kind.
func (e *Error) Unwrap() error { return e.Kind }
