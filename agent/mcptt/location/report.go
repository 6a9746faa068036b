package location

import (
	"cmp"
	"fmt"
	"strings"

	"mbmsd/agent/mcptt/info"
)

// Report tells where a client is. A place that is unknown or not wanted is empty.
type Report struct {
	ID          string // of the Request that it answers
	Emergency   bool
	Triggers    []string // the ids of those that fired
	Cell        Place
	ServiceArea Place
	MBSFNArea   Place
}

type reportPart struct {
	name, child string
	scale       Scale
	place       *Place
}

func (r *Report) parts() []reportPart {
	return []reportPart{
		{"CurrentServingEcgi", "Ecgi", Cell, &r.Cell},
		{"MbmsSaId", "SaId", ServiceArea, &r.ServiceArea},
		{"MbsfnArea", "MbsfnAreaId", MBSFNArea, &r.MBSFNArea},
	}
}

// parseReport leaves an encrypted place empty.
func parseReport(n node) (r *Report, err error) {
	r = &Report{ID: n.attr("ReportID"), Emergency: strings.EqualFold(n.attr("ReportType"), "Emergency")}
	for _, c := range n.Children {
		if c.is("TriggerId") {
			r.Triggers = append(r.Triggers, c.Text)
		}
	}
	for _, part := range r.parts() {
		// An older form has the value in the element itself.
		e := n.child("CurrentLocation").child(part.name)
		if value := cmp.Or(e.child(part.child).value(), e.value()); value != "" {
			if *part.place, err = part.scale.parse(value); err != nil {
				return nil, fmt.Errorf("%s: %w", part.name, err)
			}
		}
	}
	return r, cmp.Or(checkIDs(r.ID), checkIDs(r.Triggers...))
}

// Marshal writes the body, its places encrypted unless cipher is nil.
func (r Report) Marshal(cipher info.Cipher) []byte {
	var attributes, triggers, places string
	if r.ID != "" {
		attributes = attribute("ReportID", r.ID)
	}
	if r.Emergency {
		attributes += attribute("ReportType", "Emergency")
	} else {
		attributes += attribute("ReportType", "NonEmergency")
	}
	for _, id := range r.Triggers {
		triggers += element("TriggerId", "", escape(id))
	}
	for _, part := range r.parts() {
		if *part.place != "" {
			places += part.marshal(cipher)
		}
	}
	return document(element("Report", attributes, triggers+element("CurrentLocation", "", places)))
}

func (p reportPart) marshal(cipher info.Cipher) string {
	var unused string
	if p.scale != Cell {
		unused = attribute("TriggerId", "") // The schema reuses a trigger's type here.
	}
	content := element(p.child, unused, escape(string(*p.place)))
	if cipher != nil {
		return element(p.name, attribute("type", "Encrypted"), string(cipher.Seal([]byte(content))))
	}
	return element(p.name, "", content)
}
