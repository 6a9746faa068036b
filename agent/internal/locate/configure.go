package locate

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"mbmsd/agent/api"
	"mbmsd/agent/mcptt"
	"mbmsd/agent/mcptt/location"
)

// Stored is what must outlast a restart, since the server configures only once.
// It holds no position, and so changes only in Configure.
type Stored struct {
	Server        mcptt.URI              `json:"server"`
	Configuration location.Configuration `json:"configuration"`
}

// trigger is one that we serve.
type trigger struct {
	location.Trigger
	location.Condition
}

// Configure stores a configuration and starts the minimum interval. An
// error changes nothing. With no server, the last one's stays.
func (m *Machine) Configure(now time.Duration, server mcptt.URI, c location.Configuration) error {
	server = cmp.Or(server, m.stored.Server)
	if server == "" {
		return errors.New("location configuration: no P-Asserted-Identity to send reports to")
	}
	update := c.Update && server.Same(m.stored.Server)
	if update {
		c = merge(m.stored.Configuration, c)
	}
	if err := m.adopt(now, Stored{server, c}); err != nil {
		return err
	}
	if !update {
		m.reported, m.owed = m.position, nil
	}
	for _, t := range m.triggers {
		if t.Kind == location.Configured && !slices.Contains(m.owed, t.Trigger) {
			m.owed = append(m.owed, t.Trigger)
		}
	}
	return nil
}

// merge applies an update. A trigger replaces those with its id, and any for
// the same event and place; so there is one period.
func merge(old, update location.Configuration) location.Configuration {
	kept := slices.DeleteFunc(slices.Clone(old.Triggers), func(t location.Trigger) bool {
		return slices.ContainsFunc(update.Triggers, func(u location.Trigger) bool {
			same := u.Event == t.Event && u.Emergency == t.Emergency && (u.Value == t.Value || u.Event == location.PeriodicReport)
			return same || (u.ID == t.ID && u.ID != "")
		})
	})
	return location.Configuration{
		Wanted:      cmp.Or(update.Wanted, old.Wanted),
		MinInterval: cmp.Or(update.MinInterval, old.MinInterval),
		Triggers:    append(kept, update.Triggers...),
	}
}

func (m *Machine) adopt(now time.Duration, s Stored) error {
	if n := len(s.Configuration.Triggers); n > location.MaxTriggers {
		return fmt.Errorf("location configuration: %d triggers: the limit is %d", n, location.MaxTriggers)
	}
	s.Configuration.Update = false
	m.stored, m.triggers = s, nil
	for _, t := range s.Configuration.Triggers {
		if c, err := condition(t); err == nil {
			m.triggers = append(m.triggers, trigger{t, c})
		}
	}
	m.owed = slices.DeleteFunc(m.owed, func(t location.Trigger) bool { return !slices.Contains(s.Configuration.Triggers, t) })
	m.periodStart, m.quietUntil = now, now+m.minInterval()
	m.backOff, m.retryAt = 0, 0
	return nil
}

func condition(t location.Trigger) (location.Condition, error) {
	if t.Emergency {
		return location.Condition{}, errors.New("only the call client knows of an emergency")
	}
	return t.Condition()
}

// Stored gives the merged configuration, or nil if there is none. The caller
// does not change it.
func (m *Machine) Stored() *Stored {
	if m.stored.Server == "" {
		return nil
	}
	return new(m.stored)
}

// Restore takes up what Stored gave before a restart; nil is nothing. We may
// have moved meanwhile, so the first known position counts as newly entered.
func (m *Machine) Restore(now time.Duration, s *Stored) error {
	if s == nil {
		return nil
	}
	if _, err := mcptt.ParseURI(string(s.Server)); err != nil {
		return fmt.Errorf("stored location configuration: %w", err)
	}
	if err := m.adopt(now, *s); err != nil {
		return err
	}
	for scale := range m.reported {
		m.reported[scale] = []location.Place{}
	}
	return nil
}

// Status describes the configuration; nil if there is none.
func (m *Machine) Status() *api.LocationStatus {
	if m.stored.Server == "" {
		return nil
	}
	status := &api.LocationStatus{Triggers: []string{}, Unserved: []string{}}
	for _, t := range m.stored.Configuration.Triggers {
		// The server's text is quoted, for the sake of terminals.
		name := fmt.Sprintf("%s %+q", strings.Trim(fmt.Sprintf("%+q", t.Event), `"`), t.ID)
		switch c, err := condition(t); {
		case err != nil:
			status.Unserved = append(status.Unserved, name+": "+err.Error())
		case c.Kind == location.Periodic:
			status.Triggers = append(status.Triggers, name+" every "+c.Period.String())
		default:
			status.Triggers = append(status.Triggers, strings.TrimSpace(name+" "+string(c.Place)))
		}
	}
	if m.wanted().Neighbours {
		status.Unserved = append(status.Unserved, "NeighbouringEcgi: left out of reports, as the modem tells of no neighbours")
	}
	if m.wanted().Coordinates {
		status.Unserved = append(status.Unserved, "GeographicalCoordinate: left out of reports, as the daemon has no coordinates")
	}
	return status
}
