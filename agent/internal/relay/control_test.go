package relay

import (
	"fmt"
	"testing"
	"time"
)

func TestTheMapsOfEndedCallsAreForgotten(t *testing.T) {
	t.Parallel()
	cache, lasting := mapCache{}, &parsed{}
	cache[mapKey{}] = lasting
	for call := range 1000 {
		now := time.Duration(call) * time.Second
		lasting.due = now
		cache.makeRoom(now)
		cache[mapKey{packet: fmt.Sprint(call)}] = &parsed{due: now}
	}
	if len(cache) > 100 || cache[mapKey{}] != lasting {
		t.Errorf("%d Maps are cached, and that of the lasting call is %v", len(cache), cache[mapKey{}])
	}
}

func TestAMapIsRoutineOnlyWhenAllIsCalm(t *testing.T) {
	t.Parallel()
	r := &Relay{}
	repeated := &parsed{event: Control{}, again: Routine{}}
	for _, step := range []struct {
		at      time.Duration // in half seconds
		message *parsed
		routine bool
	}{
		{100, repeated, false}, {103, repeated, false}, {104, repeated, true}, {105, repeated, true},
		{106, &parsed{event: Control{}}, false}, // an Unmap, say
		{107, repeated, false}, {110, repeated, true},
		{120, repeated, false}, // after a gap
	} {
		r.now = step.at * time.Second / 2
		if _, routine := r.eventFor(step.message).(Routine); routine != step.routine {
			t.Errorf("at %v: routine is %t", r.now, routine)
		}
		step.message.due = r.now + minRepeat
	}
}
