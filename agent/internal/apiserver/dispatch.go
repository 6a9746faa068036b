package apiserver

import (
	"bytes"
	"context"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/varlink/go/varlink"

	"mbmsd/agent/api"
)

// access is what a method asks of its caller and of the daemon.
type access uint8

const (
	anyone access = iota
	privileged
	privilegedInAttachedMode
)

// fields are a call's or a reply's parameters, by name.
type fields map[string]any

type method struct {
	access access
	run    func(*call, context.Context) (fields, error)
}

var methods = map[string]method{
	"GetStatus": {anyone, (*call).getStatus},
	"Monitor":   {anyone, (*call).monitor},
	"Join":      {privileged, (*call).join},
	"Update":    {privileged, (*call).update},
	"Leave":     {privileged, (*call).leave},
	"Notify":    {privileged, (*call).notify},
	"Receive":   {privilegedInAttachedMode, (*call).receive},
	"Attach":    {privilegedInAttachedMode, (*call).attach},
	"Complete":  {privilegedInAttachedMode, (*call).complete},
	"SetCSK":    {privilegedInAttachedMode, (*call).setCSK},
}

// call is one method call on a connection.
type call struct {
	*conn
	request varlink.Call
}

// dispatcher is the interface as varlink.Service wants it.
type dispatcher struct{}

func (dispatcher) VarlinkGetName() string        { return api.Interface }
func (dispatcher) VarlinkGetDescription() string { return api.Description }

func (dispatcher) VarlinkDispatch(ctx context.Context, request varlink.Call, name string) error {
	m, known := methods[name]
	if !known {
		return request.ReplyMethodNotFound(ctx, name)
	}
	c := &call{request.Conn.(*conn), request}
	var out fields
	err := c.permit(name, m.access)
	if err == nil {
		out, err = m.run(c, ctx)
	}
	if err == nil {
		err = request.Reply(ctx, nonNil(out))
	}
	if err == nil || errors.Is(err, errStreamOver) {
		return nil
	}
	refusal := asRefusal(err)
	if refusal.Kind == api.ErrInvalidParameter {
		return request.ReplyInvalidParameter(ctx, refusal.Parameter)
	}
	if c.finished && refusal.Kind == api.ErrFailed { // the write itself failed
		return nil
	}
	return request.ReplyError(ctx, string(refusal.Kind), refusal)
}

func (c *call) permit(name string, needs access) error {
	s := c.server
	if needs != anyone && !c.privileged {
		s.complain(requestsDenied, c.peer)
		return fmt.Errorf("%w: %s needs root or membership of the group %s", api.ErrPermissionDenied, name, s.group)
	}
	if needs == privilegedInAttachedMode && !s.attachedMode {
		return fmt.Errorf("%w: mbmsd carries SIP itself, as its configuration has [sip]", api.ErrNotAttachedMode)
	}
	return nil
}

func asRefusal(err error) *api.Error {
	if refusal, ok := errors.AsType[*api.Error](err); ok {
		return refusal
	}
	kind := api.ErrFailed
	errors.As(err, &kind)
	return &api.Error{Kind: kind, Reason: err.Error()}
}

func invalidParameter(name string) error {
	return &api.Error{Kind: api.ErrInvalidParameter, Parameter: name}
}

// parse decodes the call's parameters into the pointers in want. A name that
// ends in "?" is optional; a parameter that want does not name is refused.
func (c *call) parse(want fields) error {
	var given map[string]json.RawMessage
	if raw := c.request.In.Parameters; raw != nil && json.Unmarshal(*raw, &given) != nil {
		return invalidParameter("parameters")
	}
	for _, name := range slices.Sorted(maps.Keys(given)) {
		if strings.HasSuffix(name, "?") || want[name] == nil && want[name+"?"] == nil {
			return invalidParameter(name)
		}
	}
	for _, key := range slices.Sorted(maps.Keys(want)) {
		name, optional := strings.CutSuffix(key, "?")
		if value := given[name]; value != nil && string(value) != "null" {
			if err := decodeParameter(name, value, want[key]); err != nil {
				return err
			}
		} else if !optional {
			return invalidParameter(name)
		}
	}
	return nil
}

// decodeParameter's errors name what is wrong and never repeat a value.
func decodeParameter(name string, value json.RawMessage, into any) error {
	decoder := json.NewDecoder(bytes.NewReader(value))
	decoder.DisallowUnknownFields()
	err := decoder.Decode(into)
	if err == nil {
		return nil
	}
	if _, ok := errors.AsType[base64.CorruptInputError](err); ok {
		return fmt.Errorf("%w: %s: %w", api.ErrInvalid, name, err)
	}
	if mistyped, ok := errors.AsType[*json.UnmarshalTypeError](err); ok && mistyped.Field != "" {
		name += "." + mistyped.Field
	} else if quoted, ok := strings.CutPrefix(err.Error(), "json: unknown field "); ok {
		field, _ := strconv.Unquote(quoted)
		name += "." + field
	}
	return invalidParameter(name)
}
