package location

import (
	"cmp"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"
)

// Configuration tells a client what to report, and when.
type Configuration struct {
	// Update adds to the stored configuration. Without ConfigScope it is false.
	Update bool `json:"update,omitempty"`
	// Wanted is what a report outside an emergency holds; nil if not given.
	Wanted      *Wanted       `json:"wanted,omitempty"`
	MinInterval time.Duration `json:"min_interval_ns,omitempty"` // zero if not given
	Triggers    []Trigger     `json:"triggers,omitempty"`
}

// Wanted lists the parts of a report.
type Wanted struct {
	Cell        bool `json:"cell,omitempty"`
	Neighbours  bool `json:"neighbours,omitempty"`
	ServiceArea bool `json:"service_area,omitempty"`
	MBSFNArea   bool `json:"mbsfn_area,omitempty"`
	Coordinates bool `json:"coordinates,omitempty"`
}

type wantedPart struct {
	name   string
	wanted *bool
}

func (w *Wanted) parts() []wantedPart {
	return []wantedPart{
		{"ServingEcgi", &w.Cell}, {"NeighbouringEcgi", &w.Neighbours}, {"MbmsSaId", &w.ServiceArea},
		{"MbsfnArea", &w.MBSFNArea}, {"GeographicalCoordinate", &w.Coordinates},
	}
}

const (
	wantedElement    = "NonEmergencyLocationInformation"
	intervalElement  = "minimumIntervalLength"
	criteriaElement  = "TriggeringCriteria"
	emergencyElement = "EmergencyTriggeringCriteria"
)

func parseConfiguration(n node) (c *Configuration, err error) {
	c = &Configuration{Update: strings.EqualFold(strings.TrimSpace(n.attr("ConfigScope")), "Update")}
	wanted := n.child(wantedElement)
	if n.has(wantedElement) {
		c.Wanted = new(Wanted)
		for _, part := range c.Wanted.parts() {
			*part.wanted = wanted.has(part.name)
		}
	}
	// One server puts the interval directly under Configuration.
	if interval := cmp.Or(wanted.child(intervalElement).value(), n.child(intervalElement).value()); interval != "" {
		if c.MinInterval, err = parseSeconds(interval); err != nil {
			return nil, fmt.Errorf("%s: %w", intervalElement, err)
		}
	}
	c.gatherTriggers(n, false)
	var ids []string
	for _, t := range c.Triggers {
		if ids = append(ids, t.ID); len(t.Event)+len(t.Value) > MaxIDLength {
			return nil, fmt.Errorf("trigger %.40q: its name and value are past the limit of %d octets", t.ID, MaxIDLength)
		}
	}
	return c, checkIDs(ids...)
}

// gatherTriggers looks at any depth, since later releases add triggers in anyExt.
func (c *Configuration) gatherTriggers(parent node, emergency bool) {
	for _, n := range parent.Children {
		t := Trigger{ID: n.attr("TriggerId"), Event: Event(n.XMLName.Local), Value: n.value(), Emergency: emergency}
		if _, err := t.Condition(); t.ID != "" || !errors.Is(err, ErrNoCondition) {
			c.Triggers = append(c.Triggers, t)
		} else {
			c.gatherTriggers(n, emergency || n.is(emergencyElement))
		}
	}
}

// Marshal writes the body. Triggers are put in the schema's order; one without
// a Condition goes in anyExt, and its Event must be an XML name.
func (c Configuration) Marshal() []byte {
	scope := "Full"
	if c.Update {
		scope = "Update"
	}
	var wanted string
	if c.Wanted != nil || c.MinInterval > 0 {
		for _, part := range cmp.Or(c.Wanted, new(Wanted)).parts() {
			if *part.wanted {
				wanted += element(part.name, "", "")
			}
		}
		wanted += element(intervalElement, "", strconv.FormatInt(int64(max(1, c.MinInterval/time.Second)), 10))
	}
	var ordinary, emergency criteria
	for _, t := range c.Triggers {
		if t.Emergency {
			emergency = append(emergency, t)
		} else {
			ordinary = append(ordinary, t)
		}
	}
	content := optional(wantedElement, wanted) + ordinary.marshal(criteriaElement)
	if emergency != nil {
		content += element("anyExt", "", emergency.marshal(emergencyElement))
	}
	return document(element("Configuration", attribute("ConfigScope", scope), content))
}

// criteria are the triggers that are still to be written.
type criteria []Trigger

func (c *criteria) marshal(name string) string {
	var content string
	for scale, m := range movements {
		// The schema has room for one Enter and one Exit of an MBMS area, and
		// takes the rest in anyExt.
		room, first := MaxTriggers, AnyChange
		switch Scale(scale) {
		case MBSFNArea:
			room, first = 1, Enter
		case ServiceArea:
			room = 1
		}
		inPlace := c.take(room, m.events[first:]...)
		content += optional(m.parent, inPlace+optional("anyExt", c.take(MaxTriggers, m.events[:]...)))
	}
	content += c.take(1, PeriodicReport) + optional("McpttSignallingEvent", c.take(1, ConfigurationReceived))
	var rest string
	for _, t := range *c {
		rest += t.marshal()
	}
	return element(name, "", content+element("GeographicalAreaChange", "", "")+optional("anyExt", rest))
}

// take writes and removes up to limit triggers of each event.
func (c *criteria) take(limit int, events ...Event) (content string) {
	for _, event := range events {
		var kept criteria
		room := limit
		for _, t := range *c {
			if t.Event == event && room > 0 {
				content += t.marshal()
				room--
			} else {
				kept = append(kept, t)
			}
		}
		*c = kept
	}
	return content
}

func (t Trigger) marshal() string {
	return element(string(t.Event), attribute("TriggerId", t.ID), escape(t.Value))
}
