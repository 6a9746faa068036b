package locate

import (
	"slices"
	"sort"

	"mbmsd/agent/mcptt/location"
	"mbmsd/modem"
)

// Position is what the modem tells of where we are. The zero value knows
// nothing, as in a modem outage, which is not a move.
type Position struct {
	Cell       modem.Cell // its zero parts are unknown
	SAIs       []modem.SAI
	MBSFNAreas []modem.MBSFNArea
	// An empty list that is known means that we are in no such area.
	SAIsKnown, MBSFNAreasKnown bool
}

// view gives the sorted places that we are in on each scale: nil if unknown,
// empty if none. The lists are never changed, so views may share them.
type view [location.Scales][]location.Place

func (p Position) view() view {
	return view{
		location.Cell:         single(location.CellPlace(p.Cell)),
		location.TrackingArea: single(location.TrackingAreaPlace(p.Cell)),
		location.PLMN:         single(location.PLMNPlace(p.Cell.PLMN)),
		location.ServiceArea:  areas(p.SAIs, p.SAIsKnown),
		location.MBSFNArea:    areas(p.MBSFNAreas, p.MBSFNAreasKnown),
	}
}

func single(place location.Place) []location.Place {
	if place == "" {
		return nil
	}
	return []location.Place{place}
}

func areas[T modem.SAI | modem.MBSFNArea](list []T, known bool) []location.Place {
	if !known {
		return nil
	}
	list = slices.Clone(list)
	sort.Slice(list, func(i, j int) bool { return list[i] < list[j] })
	places := []location.Place{}
	for _, area := range slices.Compact(list) {
		places = append(places, location.AreaPlace(area))
	}
	return places
}

// or fills what v does not know from other.
func (v view) or(other view) view {
	for scale := range v {
		if v[scale] == nil {
			v[scale] = other[scale]
		}
	}
	return v
}

// moved reports whether going from one view to another meets a condition.
func moved(c location.Condition, from, to view) bool {
	before, after := from[c.Scale], to[c.Scale]
	if before == nil || after == nil {
		return false
	}
	was, is := slices.Contains(before, c.Place), slices.Contains(after, c.Place)
	switch c.Kind {
	case location.AnyChange:
		return !slices.Equal(before, after)
	case location.Enter:
		return is && !was
	case location.Exit:
		return was && !is
	}
	return false
}

// choose picks the one place that a report has room for: one that a fired
// trigger names, else one newly entered, else the lowest.
func choose(scale location.Scale, fired []trigger, from, to view) location.Place {
	places := to[scale]
	for _, t := range fired {
		if t.Kind == location.Enter && t.Scale == scale && slices.Contains(places, t.Place) {
			return t.Place
		}
	}
	if len(places) == 0 {
		return ""
	}
	return places[max(0, slices.IndexFunc(places, func(p location.Place) bool { return !slices.Contains(from[scale], p) }))]
}
