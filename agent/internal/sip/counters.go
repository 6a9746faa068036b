package sip

import (
	"maps"
	"net/netip"
)

type counter string

const (
	messagesIn      counter = "sip_messages_in"
	messagesOut     counter = "sip_messages_out"
	repeatsIn       counter = "sip_retransmissions_in"
	repeatsOut      counter = "sip_retransmissions_out"
	strayResponses  counter = "sip_stray_responses"
	untrusted       counter = "sip_untrusted"
	malformed       counter = "sip_malformed"
	refused         counter = "sip_refused"
	overload        counter = "sip_overload"
	evicted         counter = "sip_connections_evicted"
	unsentResponses counter = "sip_responses_unsent"
	udpFallbacks    counter = "sip_udp_fallbacks"
	registrations   counter = "sip_registrations"
	nudges          counter = "sip_nudges"
)

// Counters gives what has been counted so far, by name.
func (a *Agent) Counters() map[string]uint64 {
	a.mu.Lock()
	defer a.mu.Unlock()
	return maps.Clone(a.counters)
}

func (a *Agent) count(c counter) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.counters[string(c)]++
}

// complain counts a fault, and logs it now and then. Its cause must quote
// nothing from the message, which may hold keys.
func (a *Agent) complain(c counter, peer netip.AddrPort, cause error) {
	a.count(c)
	if a.logLimit.Allow() {
		a.Logger.Warn("SIP message not served", "counter", string(c), "peer", peer, "cause", cause)
	}
}
