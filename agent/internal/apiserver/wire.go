package apiserver

import "mbmsd/agent/api"

// Go writes a nil slice or map as null, which varlink allows only in an optional
// field. The functions here put that right without touching the Backend's memory.

func orEmpty[T any](list []T) []T {
	if list == nil {
		return []T{}
	}
	return list
}

func nonNil[M ~map[string]V, V any](m M) M {
	if m == nil {
		return M{}
	}
	return m
}

func wireStatus(s api.Status) api.Status {
	s.Modem.MBSFNAreas = orEmpty(s.Modem.MBSFNAreas)
	s.Sessions = orEmpty(s.Sessions)
	s.Warnings = orEmpty(s.Warnings)
	s.Counters = nonNil(s.Counters)
	s.Bearers = append([]api.BearerStatus{}, s.Bearers...)
	for i := range s.Bearers {
		s.Bearers[i].ServiceAreas = orEmpty(s.Bearers[i].ServiceAreas)
	}
	if s.Location != nil {
		s.Location = &api.LocationStatus{Triggers: orEmpty(s.Location.Triggers), Unserved: orEmpty(s.Location.Unserved)}
	}
	if s.Tap != nil {
		tap := *s.Tap
		tap.UnknownVersions = orEmpty(tap.UnknownVersions)
		s.Tap = &tap
	}
	return s
}
