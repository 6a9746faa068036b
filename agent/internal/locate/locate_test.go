package locate

import (
	"encoding/json"
	"errors"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"mbmsd/agent/mcptt/location"
	"mbmsd/modem"
)

const (
	server = "sip:location@pf.example.org"
	s      = time.Second
)

// at is in one network, tracking area and cell, and in some service areas.
func at(mnc, tac uint16, cell uint32, sais ...modem.SAI) Position {
	return Position{
		Cell: modem.Cell{PLMN: modem.PLMN{MCC: 1, MNC: mnc, MNCDigits: 2}, ID: cell, TAC: tac, HasID: true, HasTAC: true},
		SAIs: sais, SAIsKnown: true,
	}
}

var home, nextDoor = at(1, 1, 1), at(1, 1, 2)

func on(id string, event location.Event, value ...location.Place) location.Trigger {
	return location.Trigger{ID: id, Event: event, Value: string(append(value, "")[0])}
}

type bench struct {
	Machine
	testing.TB
}

// configured has a minimum interval of 10 s from time 0.
func configured(t *testing.T, p Position, triggers ...location.Trigger) *bench {
	b := &bench{TB: t}
	b.Observe(p)
	b.ok(b.Configure(0, server, location.Configuration{MinInterval: 10 * s, Triggers: triggers}))
	return b
}

func (b *bench) ok(err error) {
	if b.Helper(); err != nil {
		b.Fatal(err)
	}
}

// due checks that a report with these triggers is due at a time and no earlier.
func (b *bench) due(at time.Duration, triggers ...string) location.Report {
	b.Helper()
	if deadline, ok := b.Deadline(); !ok || deadline != at {
		b.Fatalf("the deadline is %v, %t; want %v", deadline, ok, at)
	}
	_, _, early := b.Due(at - 1)
	to, report, ok := b.Due(at)
	if early || !ok || to != server || !slices.Equal(report.Triggers, triggers) {
		b.Fatalf("at %v: early %t, due %t, to %s, %+v; want %q", at, early, ok, to, report, triggers)
	}
	b.quiet()
	return report
}

func (b *bench) reports(at time.Duration, triggers ...string) location.Report {
	b.Helper()
	defer b.Done(at, true)
	return b.due(at, triggers...)
}

func (b *bench) quiet() {
	if at, ok := b.Deadline(); ok {
		b.Helper()
		b.Fatalf("a report is due at %v", at)
	}
}

// TS 24.379 clause 13, along the lines of TS 36.579-2 6.3.1.
func TestACellChangeWaitsAndAPLMNChangeResetsAll(t *testing.T) {
	b := configured(t, home, on("cell", location.AnyCellChange), on("plmn", location.AnyPLMNChange), on("tick", location.PeriodicReport, "60"))
	b.Observe(nextDoor)
	if r := b.reports(10*s, "cell"); r.Cell != "0010010000000000000000000000000010" {
		t.Errorf("got %+v", r)
	}
	b.Observe(at(2, 1, 2))
	b.reports(20*s, "cell", "plmn")
	b.reports(80*s, "tick")
	b.reports(140*s, "tick")
}

// Clause 13: when the interval ends, only a trigger that is still true counts.
func TestComingBackOrLosingTheModemIsNoMove(t *testing.T) {
	b := configured(t, Position{}, on("cell", location.AnyCellChange), on("area", location.AnyServiceAreaChange))
	for _, p := range []Position{at(1, 1, 1, 7, 8), {}, at(1, 1, 1, 8, 7, 7)} {
		b.Observe(p)
		b.quiet()
	}
	b.Observe(nextDoor)
	b.Observe(at(1, 1, 1, 7, 8))
	b.quiet()
	b.Observe(Position{})
	b.Observe(nextDoor)
	b.reports(10*s, "cell", "area")
}

func TestAReportDuringAnOutageIsMadeGood(t *testing.T) {
	b := configured(t, home, on("cell", location.AnyCellChange), on("tick", location.PeriodicReport, "60"))
	b.Observe(Position{})
	blank := b.reports(60*s, "tick")
	b.Observe(home)
	if full := b.reports(70*s, "cell"); blank.Cell != "" || full.Cell == "" {
		t.Errorf("got %+v, then %+v", blank, full)
	}
}

func TestEachTriggerFiresOnItsOwnMove(t *testing.T) {
	inside, outside := at(1, 1, 1, 5, 6), at(2, 2, 2, 6)
	inside.MBSFNAreas, inside.MBSFNAreasKnown, outside.MBSFNAreasKnown = []modem.MBSFNArea{3}, true, true
	for place, events := range map[location.Place][3]location.Event{
		location.CellPlace(inside.Cell): {location.AnyCellChange, location.EnterCell, location.ExitCell},
		"0010010000000000000001":        {location.AnyTrackingAreaChange, location.EnterTrackingArea, location.ExitTrackingArea},
		"001001":                        {location.AnyPLMNChange, location.EnterPLMN, location.ExitPLMN},
		"5":                             {location.AnyServiceAreaChange, location.EnterServiceArea, location.ExitServiceArea},
		"3":                             {location.AnyMBSFNAreaChange, location.EnterMBSFNArea, location.ExitMBSFNArea},
	} {
		b := configured(t, outside, on("any", events[0]), on("in", events[1], place), on("out", events[2], place), on("never", location.ExitServiceArea, "6"))
		b.Observe(inside)
		b.reports(10*s, "any", "in")
		b.Observe(outside)
		b.reports(20*s, "any", "out")
	}
}

func TestTheReportedAreaIsTheOneThatMatters(t *testing.T) {
	b := configured(t, at(1, 1, 1, 1), on("any", location.AnyServiceAreaChange), on("nine", location.EnterServiceArea, "9"))
	b.Observe(at(1, 1, 1, 1, 2, 9))
	named := b.reports(10*s, "any", "nine")
	b.Observe(at(1, 1, 1, 1, 3, 9))
	entered := b.reports(20*s, "any")
	b.Observe(at(1, 1, 1))
	if none := b.reports(30*s, "any"); named.ServiceArea != "9" || entered.ServiceArea != "3" || none.ServiceArea != "" {
		t.Errorf("got %+v, %+v, %+v", named, entered, none)
	}
}

// Clause 13: a request does not wait, and restarts the interval.
func TestRequests(t *testing.T) {
	b := configured(t, home, on("cell", location.AnyCellChange))
	b.ok(b.Request(2*s, "", "first"))
	b.ok(b.Request(2*s, server, "second"))
	for _, id := range []string{"first", "second"} {
		if _, r, _ := b.Due(2 * s); r.ID != id || r.Cell == "" {
			t.Errorf("got %+v", r)
		}
		b.Done(3*s, true)
	}
	b.Observe(nextDoor)
	b.ok(b.Request(4*s, "sip:other@example.org", ""))
	if to, r, _ := b.Due(4 * s); to != "sip:other@example.org" || r.Triggers != nil {
		t.Errorf("got %+v for %s", r, to)
	}
	b.Done(4*s, true)
	b.reports(13*s, "cell")
}

func TestRequestsAreLimitedInNumberAndAttempts(t *testing.T) {
	b := &bench{TB: t}
	if b.Request(0, "", "") == nil || b.Configure(0, "", location.Configuration{}) == nil || b.Status() != nil || b.Stored() != nil {
		t.Error("something was taken with no server to report to")
	}
	for range MaxRequests {
		b.ok(b.Request(0, server, ""))
	}
	if err := b.Request(0, server, ""); !errors.Is(err, ErrBusy) {
		t.Errorf("got %v", err)
	}
	for range MaxRequests * requestAttempts {
		at, _ := b.Deadline()
		b.due(at)
		b.Done(at, false)
	}
	b.quiet()
}

func TestAFailedReportIsRetriedWithFreshValues(t *testing.T) {
	b := configured(t, home, on("cell", location.AnyCellChange))
	b.Observe(nextDoor)
	for _, at := range []time.Duration{10 * s, 11 * s, 13 * s} {
		b.due(at, "cell")
		b.Done(at, false)
	}
	b.Observe(home)
	if r := b.due(17*s, "cell"); r.Cell != location.CellPlace(home.Cell) {
		t.Errorf("got %+v", r)
	}
	b.Observe(nextDoor) // while that report is under way
	b.Done(18*s, true)
	b.reports(28*s, "cell")
	b.quiet()
}

// Clause 13: Update adds and Full replaces.
func TestUpdateAndFull(t *testing.T) {
	b := configured(t, at(1, 1, 1, 4), on("cell", location.AnyCellChange), on("slow", location.PeriodicReport, "600"))
	b.Observe(at(1, 1, 2, 4))
	b.ok(b.Configure(s, server, location.Configuration{Update: true, Wanted: &location.Wanted{ServiceArea: true}, Triggers: []location.Trigger{
		on("fast", location.PeriodicReport, "30"), on("hello", location.ConfigurationReceived),
	}}))
	if r := b.reports(11*s, "cell", "hello"); r.Cell != "" || r.ServiceArea != "4" || len(b.Status().Triggers) != 3 {
		t.Errorf("got %+v, %q", r, b.Status())
	}
	b.reports(41*s, "fast")

	tooMany := location.Configuration{Update: true}
	for i := range location.MaxTriggers {
		tooMany.Triggers = append(tooMany.Triggers, on(strconv.Itoa(i), location.EnterServiceArea, location.AreaPlace(modem.SAI(i))))
	}
	if before := b.Stored(); b.Configure(50*s, server, tooMany) == nil || !reflect.DeepEqual(before, b.Stored()) {
		t.Error("an update past the limit was taken")
	}
	b.ok(b.Configure(50*s, server, location.Configuration{}))
	b.quiet()
}

func TestUnservedTriggersAreListedAndHarmless(t *testing.T) {
	unserved := []location.Trigger{
		on("far\x1b", "TravelledDistance", "100"), on("bad", location.EnterCell, "12"),
		{ID: "sos", Event: location.PeriodicReport, Value: "1", Emergency: true},
	}
	if b := configured(t, home, unserved...); b.NeedsPosition() {
		t.Error("polling for triggers that are not served")
	}
	b := configured(t, home, append(unserved, on("tick", location.PeriodicReport, "60"))...)
	b.reports(60*s, "tick")
	status := b.Status()
	if !b.NeedsPosition() || !slices.Equal(status.Triggers, []string{`PeriodicReport "tick" every 1m0s`}) ||
		len(status.Unserved) != 3 || !strings.HasPrefix(status.Unserved[0], `TravelledDistance "far\x1b": not a`) {
		t.Errorf("got %q", status)
	}
}

func TestARestartKeepsTheConfigurationAndTellsWhereWeAre(t *testing.T) {
	before := configured(t, home, on("cell", location.AnyCellChange))
	var stored *Stored
	data, _ := json.Marshal(before.Stored())
	b := &bench{TB: t}
	b.ok(json.Unmarshal(data, &stored))
	b.ok(b.Restore(5*s, stored))
	b.quiet()
	b.Observe(nextDoor)
	b.reports(15*s, "cell")
	if !reflect.DeepEqual(b.Stored(), before.Stored()) || b.Restore(0, &Stored{Server: "a\r\nb"}) == nil {
		t.Errorf("got %+v", b.Stored())
	}
}

// Whatever is lost, in the end the server has our cell; and accepted reports
// are never closer than the minimum interval.
func TestTheServerEndsUpRight(t *testing.T) {
	rapid.Check(t, func(rt *rapid.T) {
		b := configured(t, home, on("cell", location.AnyCellChange))
		believed := location.CellPlace(home.Cell)
		var now, accepted time.Duration
		step := func(arrives, answered bool) {
			if _, r, ok := b.Due(now); ok {
				if now-accepted < 10*s {
					rt.Fatalf("a report %v after the last", now-accepted)
				}
				if arrives {
					believed = r.Cell
				}
				if b.Done(now, arrives && answered); arrives && answered {
					accepted = now
				}
			}
		}
		for range rapid.IntRange(0, 40).Draw(rt, "steps") {
			now += time.Duration(rapid.IntRange(0, 15).Draw(rt, "seconds")) * s
			here := rapid.SampledFrom([]Position{home, nextDoor, {}}).Draw(rt, "position")
			b.Observe(here)
			step(rapid.Bool().Draw(rt, "arrives"), rapid.Bool().Draw(rt, "answered"))
		}
		here := rapid.SampledFrom([]Position{home, nextDoor}).Draw(rt, "last position")
		b.Observe(here)
		now += maxRetry
		if step(true, true); believed != location.CellPlace(here.Cell) {
			rt.Fatalf("the server believes %q", believed)
		}
	})
}
