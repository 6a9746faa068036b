package sip

import (
	"fmt"
	"sync"

	sipgo "github.com/emiago/sipgo/sip"
	"github.com/icholy/digest"

	"mbmsd/agent/api"
)

// maxChallenges lets a request answer a proxy, a registrar and one stale nonce.
const maxChallenges = 3

// challengers are the two parties that may ask for a password (RFC 3261 22).
var challengers = [...]struct {
	status         int
	asks, answered string
}{
	{401, "WWW-Authenticate", "Authorization"},
	{407, "Proxy-Authenticate", "Proxy-Authorization"},
}

// challenges keeps the latest challenge of each party for each method, so that
// later reports need no second round trip.
type challenges struct {
	mu     sync.Mutex
	latest map[challengeKey]*challenge
}

type challengeKey struct {
	method sipgo.RequestMethod
	status int
}

type challenge struct {
	*digest.Challenge
	uses int
}

// learn keeps the first challenge in a response that we can answer (RFC 8760
// 2.4), and reports whether there was one.
func (c *challenges) learn(method sipgo.RequestMethod, response *sipgo.Response) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, party := range challengers {
		for _, h := range response.GetHeaders(party.asks) {
			parsed, err := digest.ParseChallenge(h.Value())
			if party.status != response.StatusCode || err != nil || !digest.CanDigest(parsed) {
				continue
			}
			if c.latest == nil {
				c.latest = map[challengeKey]*challenge{}
			}
			c.latest[challengeKey{method, party.status}] = &challenge{Challenge: parsed}
			return true
		}
	}
	return false
}

// use gives a challenge, or nil, and the nonce count to answer it with.
func (c *challenges) use(key challengeKey) (*digest.Challenge, int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	latest := c.latest[key]
	if latest == nil {
		return nil, 0
	}
	latest.uses++
	return latest.Challenge, latest.uses
}

// credentials answers the challenges known for a request's method.
func (a *Agent) credentials(r *request) (headers []api.Header, err error) {
	for _, party := range challengers {
		asked, count := a.challenges.use(challengeKey{r.method, party.status})
		if asked == nil {
			continue
		}
		password, err := a.Password()
		if err != nil {
			return nil, fmt.Errorf("read the password: %w", err)
		}
		answer, err := digest.Digest(asked, digest.Options{Method: string(r.method), URI: string(r.uri), Count: count, Username: a.Username, Password: password})
		if err != nil {
			return nil, fmt.Errorf("answer the %d challenge: %w", party.status, err)
		}
		headers = append(headers, api.Header{Name: party.answered, Value: answer.String()})
	}
	return headers, nil
}
