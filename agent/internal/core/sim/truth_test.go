package sim

import "time"

// The bounds hold while the SIP path is healthy; recoveryBound says when it must
// count as such again.
const (
	// lossBound is how long a server may believe in reception that the radio, link
	// or relay has lost, and how long a suspension or its end may go untold.
	lossBound = 500 * ms
	// mappingBound is that for a conversation that moved or ended unheard: twice
	// the Map timeout, as another group's voice may prolong it once.
	mappingBound = 11 * time.Second
	// returnBound is how long a well received general purpose subchannel may go untold.
	returnBound = 4 * time.Second
	// activationBound is how long a needed bearer may be on the air but not received.
	activationBound = 9 * time.Second
	// hiddenLimitBound is added to that where the modem has a limit that it does not declare.
	hiddenLimitBound = time.Minute
	// patienceBound is how long an untrue "listening" may hold up its retraction, on any path.
	patienceBound = 4*time.Second + lossBound
	// recoveryBound follows the last fault: Timer F for a request to end, and
	// again until it cannot arrive.
	recoveryBound = 2*timerF + time.Second
	// silenceBound follows the last fault too. After it nothing is sent.
	silenceBound = 80 * time.Second
)

// lapse is a way for things to be wrong, which is allowed for a while.
type lapse int

const (
	falseGeneral lapse = iota
	falseSession
	staleSession
	untoldGeneral
	untoldSession
	notReceived
	needlessTMGI
	falseSuspension
	untoldSuspension
	untoldRevocation
	heldUp
	lapses
)

var lapseTexts = [lapses]string{
	falseGeneral:     "truth: a server believes that we hear the general purpose subchannel of bearer %c",
	falseSession:     "truth: a server believes that we hear session s%[2]d",
	staleSession:     "truth: a server believes that we hear session s%[2]d, whose conversation is not where we listen",
	untoldGeneral:    "liveness: the server does not know that we hear the general purpose subchannel of bearer %c",
	untoldSession:    "liveness: the server does not know that we hear session s%[2]d",
	notReceived:      "liveness: bearer %c is needed and on the air, but not received",
	needlessTMGI:     "leftover: the modem receives bearer %c for nothing",
	falseSuspension:  "suspension: a server believes that bearer %c is about to be suspended",
	untoldSuspension: "suspension: the notice for bearer %c is not reported",
	untoldRevocation: "suspension: the revocation for bearer %c is not reported",
	heldUp:           "truth: an unanswered \"listening\" on bearer %c holds up its retraction",
}

// compare sets what the servers believe against the world. It never asks the core.
func (w *world) compare() {
	for b := range bearers {
		w.compareBearer(b)
		w.compareSuspension(b)
	}
	for s := range sessions {
		w.compareSession(s)
	}
}

// hearsGeneral is what "listening" claims of a bearer.
func (w *world) hearsGeneral(b bearer) bool {
	return w.carries(b, w.gpms(b)) && w.receives(b) && w.relay.passes(w.gpms(b))
}

// clear reports whether a bearer is received beyond doubt: between the
// thresholds of quality, either status is true.
func (w *world) clear(b bearer) bool {
	return w.receives(b) && w.radio.snr[b] == goodSNR && !w.service.offers[b].resting
}

func (w *world) couldHearGeneral(b bearer) bool {
	return w.carries(b, w.gpms(b)) && w.clear(b) && w.relay.joinable(w.gpms(b))
}

func (w *world) mapsReach(b bearer) bool {
	return w.now >= w.service.lossyUntil && w.anyCarrier(w.gpms(b), w.couldHearGeneral)
}

func (w *world) talkOf(s session) *conversation {
	if g := w.daemon.groupOf[s]; g != none {
		return w.service.talks[g]
	}
	return nil
}

func (w *world) hasCall(b bearer) bool {
	for s := range sessions {
		if talk := w.talkOf(s); talk != nil && talk.media.bearer() == b {
			return true
		}
	}
	return false
}

func (w *world) compareBearer(b bearer) {
	o, views, i := w.service.offers[b], &w.service.views, int(b)
	believed := views[o.server].general[b]
	w.allow(falseGeneral, i, lossBound, (believed && !w.hearsGeneral(b)) || views[1-o.server].general[b])
	w.allow(untoldGeneral, i, returnBound, !believed && w.couldHearGeneral(b))

	needed := o.announced && !o.resting && (b != mediaOnly || (w.hasCall(b) && w.mapsReach(b)))
	bound := activationBound + 2*w.AnswerTime + either(b == mediaOnly, mappingBound, 0) + either(w.Limit > 0 && !w.TellsLimit, hiddenLimitBound, 0)
	w.allow(notReceived, i, bound, needed && w.radio.open && w.available(b) && !w.radio.active[b] && !w.modemIsFull())

	// Voice keeps a mapping alive while no Map can say whose voice it is.
	idle := b == mediaOnly && !o.watched && !w.hasCall(b) && w.mapsReach(b)
	w.allow(needlessTMGI, i, mappingBound, w.radio.active[b] && (!o.announced || idle))

	awaited := false
	for _, f := range w.network.flights {
		awaited = awaited || (f.Listening != nil && f.Listening.Listening && bearerOf(f.Listening.TMGIs[0]) == b)
	}
	w.allow(heldUp, i, patienceBound, awaited && !w.receives(b))
}

func (w *world) compareSession(s session) {
	fed, talk := w.relay.fed[s], w.talkOf(s)
	hears := fed.media != none && w.arrives(fed.media) && w.relay.passes(fed.floor) && w.anyCarrier(w.gpms(fed.media.bearer()), w.hearsGeneral)
	var believed, wrongly bool
	for server := range servers {
		if w.service.views[server].session[s] {
			believed, wrongly = true, wrongly || !hears || w.service.offers[fed.media.bearer()].server != server
		}
	}
	w.allow(falseSession, int(s), lossBound, wrongly)
	w.allow(staleSession, int(s), mappingBound, believed && (talk == nil || talk.media != fed.media) && w.now >= w.service.lossyUntil)

	could := talk != nil && w.clear(talk.media.bearer()) && w.mapsReach(talk.media.bearer()) &&
		w.relay.joinable(talk.media) && w.relay.joinable(talk.media.floor())
	w.allow(untoldSession, int(s), mappingBound, could && !believed)
}

func (w *world) compareSuspension(b bearer) {
	o, known, i := w.service.offers[b], &w.judge.bearers[b], int(b)
	wrongly := false
	for server := range servers {
		v := &w.service.views[server]
		wrongly = wrongly || (v.suspending[b] && v.listensTo(b) && !w.radio.threatened[b])
	}
	w.allow(falseSuspension, i, lossBound, wrongly)

	v := &w.service.views[o.server]
	owed := o.reportSuspension && v.listensTo(b) && w.receives(b)
	w.allow(untoldSuspension, i, lossBound, owed && known.noticed && !known.warningArrived)

	// "Not-listening" would set the server right too, but would cost the call its broadcast.
	due := known.revocationOwed || (known.justRevoked && known.warned && v.suspending[b] && v.general[b])
	if !w.hearsGeneral(b) {
		known.deafUntil = w.now + returnBound // a loss, however brief, is owed its "not-listening"
	}
	smooth := w.now >= known.deafUntil && w.judge.undisturbed(w.now) && !w.network.cut
	known.justRevoked, known.revocationOwed = false, due && smooth && o.reportSuspension && known.revoked
	w.allow(untoldRevocation, i, lossBound, known.revocationOwed)
}
