package sip

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	sipgo "github.com/emiago/sipgo/sip"

	"mbmsd/agent/api"
	"mbmsd/agent/internal/envelope"
)

const (
	maxUDPRequest = 1300 // RFC 3261 18.1.1
	maxPending    = 1024 // requests under way

	// How long after its start a large request waits for a TCP connection
	// before it goes by UDP.
	dialPatience   = 300 * time.Millisecond
	urgentPatience = 500 * time.Microsecond

	// doubtAfter is the silence that makes us ask whether the proxy restarted.
	doubtAfter = 4 * t1
)

var (
	errNoPath     = errors.New("there is no route to the proxy")
	errNoResponse = fmt.Errorf("no response in %v", timerF)
)

// Send sends a MESSAGE and gives its final status, having answered any digest
// challenge. Nothing more is sent for it once it returns, as it does when ctx ends.
func (a *Agent) Send(ctx context.Context, m api.Message) (status int, err error) {
	response, err := a.send(ctx, m)
	if err != nil {
		return 0, fmt.Errorf("send MESSAGE through %s: %w", a.Proxy, err)
	}
	// A proxy says these to a user whom it has forgotten, but a server may also mean them.
	if slices.Contains([]int{401, 403, 407, 408, 481, 500, 503, 504}, response.StatusCode) && a.refusalLimit.Allow() {
		signal(a.doubts)
	}
	return response.StatusCode, nil
}

func (a *Agent) send(ctx context.Context, m api.Message) (*sipgo.Response, error) {
	p := a.path.Load()
	if p == nil {
		return nil, errNoPath
	}
	a.count(messagesOut)
	patience := dialPatience
	if envelope.Urgent(m) {
		patience = urgentPatience
	}
	return a.do(ctx, p, patience, &request{
		method: sipgo.MESSAGE, uri: m.RequestURI, from: a.User.PublicID, to: m.RequestURI,
		callID: randomID(16), tag: randomID(7), headers: slices.Concat(p.routeHeaders(), m.Headers), body: m.Body,
	})
}

// do sends a request, and again for each challenge that it can answer.
func (a *Agent) do(ctx context.Context, p *path, patience time.Duration, r *request) (*sipgo.Response, error) {
	ctx, cancel := p.bound(ctx)
	defer cancel()
	for answered := 0; ; answered++ {
		var err error
		if r.credentials, err = a.credentials(r); err != nil {
			return nil, err
		}
		if err := r.check(); err != nil {
			return nil, err
		}
		r.cseq++
		response, err := a.transact(ctx, p, patience, r)
		if err != nil {
			return nil, err
		}
		if a.Password == nil || answered == maxChallenges || !a.challenges.learn(r.method, response) {
			return response, nil
		}
	}
}

// transact runs one client transaction (RFC 3261 17.1.2).
func (a *Agent) transact(ctx context.Context, p *path, patience time.Duration, r *request) (*sipgo.Response, error) {
	branch := sipgo.RFC3261BranchMagicCookie + randomID(13)
	responses, err := a.expect(branch)
	if err != nil {
		return nil, err
	}
	defer a.forget(branch)

	f, raw := flow{local: p.local, remote: p.proxy}, r.marshal(UDP, p.local, branch)
	if a.Transport != UDP {
		f.stream, err = a.connect(p).wait(ctx)
	} else if len(raw) > maxUDPRequest {
		f.stream = a.tryTCP(ctx, p, patience)
	}
	if f.stream != nil {
		f = f.stream.flow()
		raw = r.marshal(a.streamTransport(), a.contactAddress(p, f.stream), branch)
	}
	doubt := func() {
		if f.stream != nil && a.Transport == UDP {
			p.avoidTCP()
		}
		if r.method == sipgo.MESSAGE {
			signal(a.doubts)
		}
	}
	var response *sipgo.Response
	if err == nil {
		response, err = a.exchange(ctx, f, raw, responses, doubt)
	}
	if err != nil && ctx.Err() == nil {
		doubt()
	}
	return response, err
}

// exchange transmits raw until its final response comes. It calls silent if that is slow.
func (a *Agent) exchange(ctx context.Context, f flow, raw []byte, responses <-chan *sipgo.Response, silent func()) (*sipgo.Response, error) {
	if ctx.Err() != nil {
		return nil, context.Cause(ctx)
	}
	if err := a.write(f, raw); err != nil {
		return nil, err
	}
	interval, timeout, silence := t1, time.After(timerF), time.After(doubtAfter)
	var repeat <-chan time.Time
	var broken <-chan struct{}
	if f.stream == nil {
		repeat = time.After(interval)
	} else {
		broken = f.stream.ctx.Done()
	}
	for {
		select {
		case response := <-responses:
			if !response.IsProvisional() {
				return response, nil
			}
			interval, silence = t2, nil
		case <-repeat:
			if ctx.Err() == nil {
				a.count(repeatsOut)
				_ = a.write(f, raw) // A failure is one more lost datagram.
			}
			interval = min(2*interval, t2)
			repeat = time.After(interval)
		case <-silence:
			silent()
		case <-broken:
			if len(responses) == 0 { // A peer may answer and hang up.
				return nil, context.Cause(f.stream.ctx)
			}
		case <-timeout:
			return nil, errNoResponse
		case <-ctx.Done():
			return nil, context.Cause(ctx)
		}
	}
}

func (a *Agent) expect(branch string) (<-chan *sipgo.Response, error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if len(a.pending) == maxPending {
		return nil, fmt.Errorf("the limit of %d requests under way is reached", maxPending)
	}
	a.pending[branch] = make(chan *sipgo.Response, 2)
	return a.pending[branch], nil
}

func (a *Agent) forget(branch string) {
	a.mu.Lock()
	defer a.mu.Unlock()
	delete(a.pending, branch)
}

// deliver passes a response to its transaction, always leaving room for the final one.
func (a *Agent) deliver(response *sipgo.Response) {
	branch, _ := response.Via().Params.Get("branch")
	a.mu.Lock()
	defer a.mu.Unlock()
	switch responses := a.pending[branch]; {
	case responses == nil || response.StatusCode < 100 || response.StatusCode > 699:
		a.counters[string(strayResponses)]++
	case !response.IsProvisional():
		responses <- response
		a.pending[branch] = nil
	case len(responses) == 0:
		responses <- response
	}
}
