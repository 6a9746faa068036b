package usage

import (
	"errors"
	"fmt"

	"mbmsd/agent/mcptt"
	"mbmsd/modem"
)

// Listening is a listening status report (TS 24.379 14.3.3.2).
type Listening struct {
	Listening      bool
	SessionID      mcptt.URI // the session that the status applies to, if any
	GeneralPurpose bool      // the status applies to the general purpose subchannel
	TMGIs          []modem.TMGI
}

// Suspension is a suspension status report on bearers of one MCH (TS 24.379 14.3.3.2).
type Suspension struct {
	Suspending bool
	TMGIs      []modem.TMGI
	Others     []modem.TMGI // the rest of the MCH; only a suspending report carries them
}

// status is the affirmative value of a status element.
type status string

const (
	listening  status = "listening"
	suspending status = "suspending"
)

func (s status) name(holds bool) string {
	if holds {
		return string(s)
	}
	return "not-" + string(s)
}

func (s status) parse(e element) (bool, error) {
	if e.text() != s.name(true) && e.text() != s.name(false) {
		return false, fmt.Errorf("%.32q: want %s or %s", e.text(), s.name(true), s.name(false))
	}
	return e.text() == s.name(true), nil
}

// Marshal gives a whole body, which fits the schema of every Form.
func (l Listening) Marshal() []byte {
	e := parent("mbms-listening-status", leaf("mbms-listening-status", listening.name(l.Listening)))
	if l.SessionID != "" {
		e.add(leaf("session-id", l.SessionID))
	}
	if l.GeneralPurpose {
		e.add(leaf("general-purpose", l.Listening))
	}
	e.add(leaves("TMGI", l.TMGIs)...)
	return document(e, version())
}

// Marshal gives a whole body. The clause asks for a <suspended-TMGI> for each
// bearer, and gets it; the schema allows only one.
func (s Suspension) Marshal() []byte {
	if !s.Suspending {
		s.Others = nil
	}
	e := parent("mbms-suspension-status",
		leaf("mbms-suspension-status", suspending.name(s.Suspending)),
		leaf("number-of-reported-bearers", len(s.TMGIs)+len(s.Others)))
	e.add(leaves("suspended-TMGI", s.TMGIs)...)
	e.add(leaves("other-TMGI", s.Others)...)
	return document(e, version())
}

func parseListening(e element) (l Listening, err error) {
	if l.Listening, err = required(e, "mbms-listening-status", listening.parse); err != nil {
		return l, err
	}
	session, errSession := optional(e, "session-id", parseURI)
	general, errGeneral := optional(e, "general-purpose", parseBool)
	l.SessionID = valueOr(session, "")
	// 14.2.3 heeds the element only where it agrees with the status.
	l.GeneralPurpose = general != nil && *general == l.Listening
	l.TMGIs, err = parseSubjects(e, "TMGI")
	return l, errors.Join(errSession, errGeneral, err)
}

func parseSuspension(e element) (s Suspension, err error) {
	if s.Suspending, err = required(e, "mbms-suspension-status", suspending.parse); err != nil {
		return s, err
	}
	if s.TMGIs, err = parseSubjects(e, "suspended-TMGI"); err != nil {
		return s, err
	}
	s.Others, err = list(e, "other-TMGI", MaxTMGIs, parseTMGI)
	return s, err
}

// parseSubjects reads the bearers that a report is about.
func parseSubjects(e element, name string) ([]modem.TMGI, error) {
	tmgis, err := list(e, name, MaxTMGIs, parseTMGI)
	if err == nil && len(tmgis) == 0 {
		return nil, fmt.Errorf("<%s> is missing", name)
	}
	return tmgis, err
}
