package sip

import (
	"cmp"
	"context"
	"encoding/hex"
	"errors"
	"net/netip"
	"strings"
	"time"

	sipgo "github.com/emiago/sipgo/sip"

	"mbmsd/agent/api"
	"mbmsd/agent/internal/envelope"
	"mbmsd/agent/mcptt"
)

const (
	allowedMethods = "MESSAGE, OPTIONS"
	retryAfter     = time.Second
)

// receive takes a message from a trusted source, or what could be read of one.
func (a *Agent) receive(f flow, m sipgo.Message, size int, fault error) {
	if fault != nil {
		a.complain(counterFor(fault), f.remote, fault)
	}
	switch m := m.(type) {
	case *sipgo.Response:
		if fault == nil {
			a.deliver(m)
		}
	case *sipgo.Request:
		if m.IsAck() {
			return
		}
		in := &incoming{Request: m, id: identify(m), flow: f, size: size, arrived: time.Now()}
		if fault != nil {
			a.respond(in, refusalFor(fault))
		} else if answer := a.answer(in); answer != nil {
			a.respond(in, *answer)
		}
	}
}

func counterFor(fault error) counter {
	if errors.Is(fault, errRate) {
		return overload
	}
	return malformed
}

func refusalFor(fault error) api.Response {
	switch {
	case errors.Is(fault, errRate):
		return envelope.Unavailable(fault, retryAfter).Response()
	case errors.Is(fault, errBodyTooLarge):
		return envelope.TooLarge(fault).Response()
	}
	return envelope.BadRequest(fault).Response()
}

// answer gives the response to send now; nil if the handler will give it.
func (a *Agent) answer(in *incoming) *api.Response {
	if refusal, headers := a.inspect(in.Request); refusal != nil {
		a.complain(refused, in.flow.remote, refusal)
		return with(refusal.Response(), headers...)
	}
	if in.Method == sipgo.OPTIONS {
		return with(envelope.OK(""), api.Header{Name: "Allow", Value: allowedMethods}, api.Header{Name: "Accept", Value: envelope.Accept})
	}
	answer, repeated, err := a.inbox.offer(in)
	if err != nil {
		a.complain(overload, in.flow.remote, err)
		return with(envelope.Unavailable(err, retryAfter).Response())
	}
	if repeated {
		a.count(repeatsIn)
	}
	return answer
}

func with(r api.Response, headers ...api.Header) *api.Response {
	r.Headers = append(r.Headers, headers...)
	return &r
}

// inspect makes the checks of RFC 3261 8.2.1 and 8.2.2.
func (a *Agent) inspect(r *sipgo.Request) (*envelope.Refusal, []api.Header) {
	refuse := func(status int, cause string, headers ...api.Header) (*envelope.Refusal, []api.Header) {
		return &envelope.Refusal{Status: status, Cause: errors.New(cause)}, headers
	}
	probe := r.Method == sipgo.OPTIONS && r.Recipient.User == ""
	switch required := items(r, "Require"); {
	case !strings.EqualFold(r.SipVersion, "SIP/2.0") || r.CSeq().MethodName != r.Method:
		return refuse(400, "the start line has another version than SIP/2.0, or another method than CSeq")
	case r.Method != sipgo.MESSAGE && r.Method != sipgo.OPTIONS:
		return refuse(405, "this user agent takes no calls", api.Header{Name: "Allow", Value: allowedMethods})
	case !probe && !a.addressedToUs(r):
		return refuse(404, "the Request-URI is not this user's")
	case len(required) > 0:
		return refuse(420, "no extension is supported", api.Header{Name: "Unsupported", Value: strings.Join(required, ", ")})
	}
	return nil, nil
}

// addressedToUs accepts the user's identities, and the contact address that a
// proxy puts in their place. Behind a NAT that is not an address we know.
func (a *Agent) addressedToUs(r *sipgo.Request) bool {
	ours := func(uri sipgo.Uri) bool {
		id := mcptt.URI(uri.String())
		return id.Same(a.User.PublicID) || id.Same(a.User.MCPTTID)
	}
	if _, err := netip.ParseAddr(strings.Trim(r.Recipient.Host, "[]")); err != nil {
		return ours(r.Recipient)
	}
	return r.Recipient.User == a.identity.User || ours(r.Recipient) || ours(r.To().Address)
}

// serve hands the queued MESSAGEs to the handler.
func (a *Agent) serve() {
	for {
		select {
		case in := <-a.inbox.queue:
			answer := a.handle(in)
			a.inbox.settle(in, answer)
			a.respond(in, answer)
		case <-a.open.Done():
			return
		}
	}
}

func (a *Agent) handle(in *incoming) api.Response {
	ctx, cancel := context.WithDeadline(a.running, in.arrived.Add(timerF))
	defer cancel()
	if ctx.Err() != nil {
		return envelope.Unavailable(errors.New("the client is busy or stopping"), retryAfter).Response()
	}
	a.count(messagesIn)
	m := api.Message{RequestURI: mcptt.URI(in.Recipient.String()), Body: in.Body()}
	for _, h := range in.Headers() {
		m.Headers = append(m.Headers, api.Header{Name: h.Name(), Value: h.Value()})
	}
	return a.handlers.Message(ctx, m)
}

func (a *Agent) respond(in *incoming, answer api.Response) {
	back, raw := in.response(answer)
	if err := a.write(back, raw); err != nil {
		a.complain(unsentResponses, back.remote, err)
	}
}

// response is routed as RFC 3261 18.2.2 and RFC 3581 say, but only ever to the
// address that the request came from.
func (in *incoming) response(answer api.Response) (flow, []byte) {
	if to := in.To(); !to.Params.Has("tag") {
		to.Params.Add("tag", hex.EncodeToString(in.id[:6])) // the same for a retransmission
	}
	in.SetSource(hostPort(in.flow.remote))
	response := sipgo.NewResponseFromRequest(in.Request, answer.Status, oneLine(answer.Reason), nil)
	response.SipVersion = "SIP/2.0"
	for _, h := range answer.Headers {
		response.AppendHeader(sipgo.NewHeader(oneLine(h.Name), oneLine(h.Value)))
	}
	back, via := in.flow, response.Via()
	if source := back.remote.Addr().WithZone("").String(); strings.Trim(via.Host, "[]") != source {
		via.Params.Add("received", source)
	}
	if back.stream == nil && !via.Params.Has("rport") {
		back.remote = netip.AddrPortFrom(back.remote.Addr(), uint16(cmp.Or(via.Port, defaultPort)))
	}
	return back, []byte(response.String())
}

func oneLine(text string) string {
	return strings.ReplaceAll(strings.ReplaceAll(text, "\r", " "), "\n", " ")
}
