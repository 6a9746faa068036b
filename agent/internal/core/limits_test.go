package core

import (
	"fmt"
	"testing"

	"mbmsd/modem"
)

func TestNothingNewIsClaimedWhileTooMuchIsOwed(t *testing.T) {
	s := newStage(t)
	var stored Stored
	for i := range maxClaims {
		stored.Claims = append(stored.Claims, Claim{Server: uri("pf"), TMGI: modem.TMGI{Service: uint32(0x100 + i), PLMN: home}})
	}
	s.send(SignallingChanged{}, Restored{stored}, announcement(arguments{words: []string{"A"}}))
	if b := s.core.Status().Bearers[0]; b.Listening || b.Reason != tooMuchOwed {
		t.Errorf("listening %t: %s", b.Listening, b.Reason)
	}
}

func TestPastTheLimitOnlyOurGroupsAreMapped(t *testing.T) {
	s := newStage(t)
	s.command([]string{"announce", "A"})
	s.command([]string{"announce", "B", "gpms=2"})
	for i := range MaxMappings + 1 {
		s.command([]string{"map", fmt.Sprint("group", i), "A", fmt.Sprint("at=", 10+i)})
	}
	s.command([]string{"map", "group0", "B", "via=2"})
	s.command([]string{"join", "fire"})
	s.command([]string{"map", "fire", "A", "at=9"})
	if c := s.core; c.mappingCount != MaxMappings+1 || len(c.groups) != MaxMappings+1 || !c.sessions[uri("fire")].listening {
		t.Errorf("%d mappings of %d groups; our session: %s", c.mappingCount, len(c.groups), c.sessions[uri("fire")].reason)
	}
}
