package location

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"
)

// Trigger is one reason to report, as the server gave it. Condition interprets it.
type Trigger struct {
	ID        string `json:"id"`
	Event     Event  `json:"event"`
	Value     string `json:"value,omitempty"`     // a Place, or seconds
	Emergency bool   `json:"emergency,omitempty"` // it applies in an emergency only
}

// Event is the name of a trigger's element.
type Event string

// The events that have a Condition.
const (
	AnyCellChange         Event = "AnyCellChange"
	EnterCell             Event = "EnterSpecificCell"
	ExitCell              Event = "ExitSpecificCell"
	AnyTrackingAreaChange Event = "AnyTrackingAreaChange"
	EnterTrackingArea     Event = "EnterSpecificTrackingArea"
	ExitTrackingArea      Event = "ExitSpecificTrackingArea"
	AnyPLMNChange         Event = "AnyPlmnChange"
	EnterPLMN             Event = "EnterSpecificPlmn"
	ExitPLMN              Event = "ExitSpecificPlmn"
	AnyServiceAreaChange  Event = "AnyMbmsSaChange"
	EnterServiceArea      Event = "EnterSpecificMbmsSa"
	ExitServiceArea       Event = "ExitSpecificMbmsSa"
	AnyMBSFNAreaChange    Event = "AnyMbsfnAreaChange"
	EnterMBSFNArea        Event = "EnterSpecificMbsfnArea"
	ExitMBSFNArea         Event = "ExitSpecificMbsfnArea"
	PeriodicReport        Event = "PeriodicReport"
	ConfigurationReceived Event = "LocationConfigurationReceived"
)

// Kind says what makes a Condition true.
type Kind uint8

// The values of Kind.
const (
	AnyChange  Kind = iota // on Scale
	Enter                  // Place on Scale
	Exit                   // likewise
	Periodic               // every Period
	Configured             // the configuration has arrived
)

// Condition is the meaning of a Trigger.
type Condition struct {
	Kind   Kind
	Scale  Scale
	Place  Place
	Period time.Duration
}

// movements gives each scale's parent element, and its events by Kind.
var movements = [Scales]struct {
	parent string
	events [3]Event
}{
	Cell:         {"CellChange", [3]Event{AnyCellChange, EnterCell, ExitCell}},
	TrackingArea: {"TrackingAreaChange", [3]Event{AnyTrackingAreaChange, EnterTrackingArea, ExitTrackingArea}},
	PLMN:         {"PlmnChange", [3]Event{AnyPLMNChange, EnterPLMN, ExitPLMN}},
	ServiceArea:  {"MbmsSaChange", [3]Event{AnyServiceAreaChange, EnterServiceArea, ExitServiceArea}},
	MBSFNArea:    {"MbsfnAreaChange", [3]Event{AnyMBSFNAreaChange, EnterMBSFNArea, ExitMBSFNArea}},
}

// ErrNoCondition is the error for an event that rests on coordinates or on
// calls, or that is unknown.
var ErrNoCondition = errors.New("not a cell, network, area or time trigger")

// Condition fails if the event has none, or the value is malformed.
func (t Trigger) Condition() (c Condition, err error) {
	switch {
	case t.Event.is(ConfigurationReceived):
		return Condition{Kind: Configured}, nil
	case t.Event.is(PeriodicReport):
		if c.Period, err = parseSeconds(t.Value); err == nil && c.Period == 0 {
			err = errors.New("a period of 0 seconds")
		}
		return Condition{Kind: Periodic, Period: c.Period}, err
	}
	for scale, m := range movements {
		for kind, event := range m.events {
			if !t.Event.is(event) {
				continue
			}
			if c = (Condition{Kind: Kind(kind), Scale: Scale(scale)}); c.Kind != AnyChange {
				c.Place, err = c.Scale.parse(t.Value)
			}
			return c, err
		}
	}
	return c, ErrNoCondition
}

func (e Event) is(other Event) bool { return strings.EqualFold(string(e), string(other)) }

// maxSeconds, 68 years, stands for any longer time and leaves room to add to it.
const maxSeconds = 1<<31 - 1

func parseSeconds(value string) (time.Duration, error) {
	n, err := strconv.ParseUint(strings.TrimPrefix(value, "+"), 10, 64)
	if errors.Is(err, strconv.ErrSyntax) {
		return 0, fmt.Errorf("time %.40q: want whole seconds", value)
	}
	return time.Duration(min(n, maxSeconds)) * time.Second, nil
}
