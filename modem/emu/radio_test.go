package emu

import (
	"errors"
	"reflect"
	"testing"

	"mbmsd/modem"
)

var one, two, three = modem.TMGI{Service: 1}, modem.TMGI{Service: 2}, modem.TMGI{Service: 3}

func TestRadioDropsWhatItWouldRefuse(t *testing.T) {
	for _, c := range []struct {
		harm func(*State)
		want error
	}{
		{func(s *State) { s.SIMReady = false }, ErrNoService},
		{func(s *State) { s.Coverage = modem.NoService }, ErrNoService},
		{func(s *State) { s.Coverage = modem.UnicastOnly }, ErrNoCoverage},
		{func(s *State) { s.OnAir = nil }, ErrNotOnAir},
	} {
		r := NewRadio(one)
		if err := r.Activate(one); err != nil || !r.Receives(one) {
			t.Fatalf("not received: %v", err)
		}
		var dropped error
		r.Watch(func(change Change) { dropped = change.Dropped[one] })
		r.Update(c.harm)
		if refused := r.Activate(one); !errors.Is(dropped, c.want) || !errors.Is(refused, c.want) || r.Receives(one) {
			t.Errorf("dropped for %v and refused for %v, want %v", dropped, refused, c.want)
		}
	}
}

func TestNoticeGoesOutOncePerMCHConcerned(t *testing.T) {
	r := NewRadio(one, two, three)
	r.Update(func(s *State) { s.OnAir[2].MCH = 1 })
	var got []Notice
	stop := r.Watch(func(c Change) { got = append(got, *c.Notice) })
	r.Notify(modem.Suspending, two)
	stop()
	r.Notify(modem.Suspending, three)
	want := []Notice{{Suspension: modem.Suspension{State: modem.Suspending, TMGIs: []modem.TMGI{two}, Others: []modem.TMGI{one}}}}
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, want %+v", got, want)
	}
}
