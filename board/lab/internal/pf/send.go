package pf

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"mbmsd/agent/api"
	"mbmsd/agent/mcptt"
	"mbmsd/agent/mcptt/info"
	"mbmsd/agent/mcptt/location"
	"mbmsd/agent/mcptt/multipart"
)

// Refusal is a final response other than 2xx.
type Refusal struct{ api.Response }

func (r *Refusal) Error() string {
	text := fmt.Sprintf("refused with %d %+.60q", r.Status, r.Reason)
	if warning := header(r.Headers, "Warning"); warning != "" {
		text += fmt.Sprintf(", warning %+.200q", warning)
	}
	return text
}

// Send gives every client a MESSAGE with these bodies, whatever they hold, and
// the headers and mcptt-info of 14.2.2.2. An answer other than 2xx is a *Refusal.
func (f *Function) Send(ctx context.Context, parts ...multipart.Part) error {
	return f.sendToAll(ctx, "message", func(*client) ([]multipart.Part, error) { return parts, nil }, nil)
}

// ConfigureLocation tells every client when to report where it is (clause 13).
func (f *Function) ConfigureLocation(ctx context.Context, c location.Configuration) error {
	return f.Send(ctx, multipart.Part{Type: location.ContentType, Body: c.Marshal()})
}

// RequestLocation asks every client for a location report.
func (f *Function) RequestLocation(ctx context.Context, id string) error {
	return f.Send(ctx, multipart.Part{Type: location.ContentType, Body: location.Request{ID: id}.Marshal()})
}

// sendToAll calls compose and accepted, which may be nil, with the lock held.
func (f *Function) sendToAll(ctx context.Context, what string, compose func(*client) ([]multipart.Part, error), accepted func(*client)) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	var errs []error
	for _, c := range slices.Clone(f.clients) {
		parts, err := compose(c)
		if err == nil {
			to := c.Client
			f.mu.Unlock() // the client may report before it answers
			err = f.send(ctx, to, parts)
			f.mu.Lock()
		}
		if err != nil {
			errs = append(errs, fmt.Errorf("%s to %s: %w", what, c.ID, err))
		} else if accepted != nil {
			accepted(c)
		}
	}
	return errors.Join(errs...)
}

func (f *Function) send(ctx context.Context, to Client, parts []multipart.Part) error {
	if to.Carrier == nil {
		return errors.New("there is no way to reach the client")
	}
	addressee := multipart.Part{Type: info.ContentType, Body: info.Info{RequestURI: to.ID}.Marshal(nil)}
	contentType, body := multipart.Marshal(append(slices.Clip(parts), addressee)...)
	response, err := to.Carrier(ctx, api.Message{RequestURI: to.PublicID, Body: body, Headers: []api.Header{
		{Name: "Accept-Contact", Value: `*;+g.3gpp.icsi-ref="` + strings.ReplaceAll(mcptt.Service, ":", "%3A") + `";require;explicit`},
		{Name: "P-Asserted-Service", Value: mcptt.Service},
		{Name: "P-Asserted-Identity", Value: "<" + string(f.options.Identity) + ">"},
		{Name: "Content-Type", Value: contentType},
	}})
	if err == nil && response.Status/100 != 2 {
		return &Refusal{response}
	}
	return err
}

// header gives the value of the first of the names that is present.
func header(headers []api.Header, names ...string) string {
	for _, name := range names {
		for _, h := range headers {
			if strings.EqualFold(h.Name, name) {
				return h.Value
			}
		}
	}
	return ""
}

// addressIn gives the URI in a From, To or identity header, or "".
func addressIn(value string) mcptt.URI {
	if _, inner, found := strings.Cut(value, "<"); found {
		value, _, _ = strings.Cut(inner, ">")
	}
	uri, _ := mcptt.ParseURI(value)
	return uri
}

func listed[T any](values []T) string {
	return strings.ReplaceAll(strings.Trim(fmt.Sprint(values), "[]"), " ", ", ")
}
