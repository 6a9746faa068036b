package qmi

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"mbmsd/modem"
	"mbmsd/modem/qmi/internal/message"
	"mbmsd/modem/qmi/internal/qmux"
)

var tmgi = modem.TMGI{Service: 1, PLMN: modem.PLMN{MCC: 1, MNC: 1, MNCDigits: 2}}

func ask(r *reception) *activation {
	a, _ := r.request(tmgi)
	r.accept(a, false, func() bool { return true })
	return a
}

func answer(r *reception, a *activation, s message.Status) {
	r.outcome(message.Outcome{Status: s, TMGI: tmgi, Tag: a.tag})
}

func TestOrderOfNews(t *testing.T) {
	with := []modem.TMGI{tmgi}
	for name, c := range map[string]struct {
		story func(*reception)
		want  string
	}{
		"an old answer does not undo an activation": {func(r *reception) {
			a, asked := ask(r), r.tick()
			answer(r, a, message.Active)
			r.activeList(nil, asked)
		}, "Activated"},
		"an old answer does not confirm a new request": {func(r *reception) {
			asked := r.tick()
			ask(r)
			r.activeList(with, asked)
		}, ""},
		"an overtaken answer confirms nothing": {func(r *reception) {
			ask(r)
			asked := r.tick()
			r.activeList(nil, now)
			r.activeList(with, asked)
		}, ""},
		"an earlier request's outcome is ignored": {func(r *reception) {
			first := ask(r)
			r.forget(tmgi)
			second := ask(r)
			answer(r, first, message.Active)
			answer(r, second, message.NotInMCCH)
		}, "Lost"},
		"retuning is not reception": {func(r *reception) {
			answer(r, ask(r), message.RetuningIdle)
			r.activeList(nil, now)
		}, ""},
		"the list ends retuning": {func(r *reception) {
			answer(r, ask(r), message.RetuningConnected)
			r.activeList(with, now)
		}, "Activated"},
		"a warning without TMGIs is about all, and outlasts none": {func(r *reception) {
			answer(r, ask(r), message.Active)
			r.warning(message.TMGIList{})
			r.stopped(tmgi)
		}, "Activated FailingChanged Lost FailingChanged"},
		"one busy poll keeps the measurement": {func(r *reception) {
			answer(r, ask(r), message.Active)
			r.signal([]modem.AreaSignal{{SNR: -3}})
			r.missSignal()
		}, "Activated SignalChanged"},
	} {
		var got []string
		r := newReception(func(e modem.Event) { got = append(got, strings.TrimPrefix(fmt.Sprintf("%T", e), "modem.")) })
		if c.story(&r); strings.Join(got, " ") != c.want {
			t.Errorf("%s: got %v, want %q", name, got, c.want)
		}
	}
}

// Whatever came before, the events agree with the books, and with a fresh list.
func TestBeliefFollowsTheModem(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var believed bool
		r := newReception(func(e modem.Event) {
			switch e.(type) {
			case modem.Activated:
				believed = true
			case modem.Lost:
				believed = false
			}
		})
		last := &activation{}
		t.Repeat(map[string]func(*rapid.T){
			"activate":   func(*rapid.T) { last = ask(&r) },
			"deactivate": func(*rapid.T) { r.forget(tmgi); believed = false },
			"outcome": func(t *rapid.T) {
				answer(&r, last, rapid.SampledFrom([]message.Status{0, 1, 2, message.NoLTE}).Draw(t, "status"))
			},
			"listed": func(t *rapid.T) { r.activeList([]modem.TMGI{tmgi}, moment(rapid.Uint64().Draw(t, "asked"))) },
			"not listed": func(t *rapid.T) {
				if r.activeList(nil, r.tick()); believed {
					t.Fatal("still believed active")
				}
			},
			"": func(t *rapid.T) {
				if believed != slices.Contains(r.active(), tmgi) {
					t.Fatalf("believed active: %v", believed)
				}
			},
		})
	})
}

func TestValidate(t *testing.T) {
	declare := func(edit func(*SuspensionIndication)) Config {
		s := SuspensionIndication{Service: 1, Message: 0x5F00, StateTLV: 1, Suspending: 1, TMGIsTLV: 2}
		edit(&s)
		return Config{Device: "d", Suspension: &s}
	}
	for want, c := range map[string]Config{
		`device ""`:         {},
		`device "qrtr://x"`: {Device: "qrtr://x"},
		`transport "mbim"`:  {Device: "d", Transport: "mbim"},
		"cannot reach":      {Device: "qrtr://0", Transport: Proxy},
		`interface "../x"`:  {Device: "d", Interface: "../x"},
		"mux id 255":        {Device: "d", MuxID: 255},
		"endpoint type":     {Device: "d", Endpoint: Endpoint{Type: "spi"}},
		"command timeout":   {Device: "d", CommandTimeout: -time.Second},
		"poll interval 2ns": {Device: "d", PollInterval: 2},
		"is CTL":            declare(func(s *SuspensionIndication) { s.Service = 0 }),
		"another meaning":   declare(func(s *SuspensionIndication) { s.Message = 0x68 }),
		"is required":       declare(func(s *SuspensionIndication) { s.TMGIsTLV = 0 }),
		"their own TLV":     declare(func(s *SuspensionIndication) { s.OthersTLV = 1 }),
		"cannot mean both":  declare(func(s *SuspensionIndication) { s.Revoked = 1 }),
		`layout "csv"`:      declare(func(s *SuspensionIndication) { s.Layout = "csv" }),
	} {
		if err := c.Validate(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	if err := declare(func(*SuspensionIndication) {}).Validate(); err != nil {
		t.Error(err)
	}
}

func TestSuspensionLayouts(t *testing.T) {
	lists := map[ListLayout]qmux.TLV{
		Counted8: qmux.New(2).U8(1).Bytes(tmgi.Bytes()).U16(0x0901), Counted6: qmux.New(2).U8(1).Bytes(tmgi.Bytes()),
		Packed8: qmux.New(2).Bytes(tmgi.Bytes()).U16(0), Packed6: qmux.New(2).Bytes(tmgi.Bytes()),
	}
	for declared := range lists {
		s := SuspensionIndication{StateTLV: 1, Suspending: 300, Revoked: 7, TMGIsTLV: 2, Layout: declared}
		for sent, list := range lists {
			for _, state := range []qmux.TLV{qmux.New(1).U16(300), qmux.New(1).U32(300)} {
				got, err := s.read(qmux.TLVs{state, list})
				if read := err == nil && got.State == modem.Suspending && slices.Equal(got.TMGIs, []modem.TMGI{tmgi}); read != (sent == declared) {
					t.Errorf("%s as %s: %+v, %v", sent, declared, got, err)
				}
			}
		}
		if got, err := s.read(qmux.TLVs{qmux.New(1).U8(8), lists[declared]}); err == nil {
			t.Errorf("an undeclared state gave %+v", got)
		}
	}
}

func FuzzSuspension(f *testing.F) {
	f.Add([]byte{1}, append([]byte{1}, tmgi.Bytes()...), uint8(1))
	f.Fuzz(func(t *testing.T, state, list []byte, layout uint8) {
		s := SuspensionIndication{StateTLV: 1, Suspending: 1, TMGIsTLV: 2, OthersTLV: 3}
		s.Layout = []ListLayout{Counted8, Counted6, Packed8, Packed6}[layout%4]
		notice, err := s.read(qmux.TLVs{{Type: 1, Value: state}, {Type: 2, Value: list}, {Type: 3, Value: list}})
		if err == nil && (notice.State == 0 || len(notice.TMGIs) == 0 || len(notice.TMGIs)*6 > len(list)) {
			t.Errorf("read %+v", notice)
		}
	})
}
