package agent

import (
	"cmp"
	"maps"
	"os"
	"runtime"
	"runtime/metrics"
	"time"

	"mbmsd/agent/api"
	"mbmsd/agent/internal/version"
)

// status adds what the edges know to what the core does.
func (d *daemon) status() (s api.Status) {
	d.loop.call(func() { s = d.loop.core.Status() })
	c := d.config.Load()
	s.Version, s.User, s.Warnings, s.Process = version.String(), c.User.MCPTTID, d.warnings.list(), processStatus()
	s.Config = c.Path
	s.Modem.Driver, s.Modem.Device = cmp.Or(s.Modem.Driver, c.Modem.Driver), cmp.Or(s.Modem.Device, c.Modem.Device)
	s.Link.Name = cmp.Or(s.Link.Name, c.Modem.Interface)
	if s.Signalling.Mode = api.ModeUserAgent; c.SIP == nil {
		s.Signalling.Mode = api.ModeAttached
	}
	for i := range s.Sessions {
		s.Sessions[i].Traffic = d.relay.Traffic(s.Sessions[i].SessionID)
	}
	if c.Keys != nil {
		d.addKeyStatus(&s)
	}
	d.addTapStatus(&s)
	d.addCounters(s.Counters)
	return s
}

func (d *daemon) addKeyStatus(s *api.Status) {
	ring := d.ring.Load()
	if ring == nil {
		s.Keys = &api.KeyStatus{Reason: d.warnings.on(aboutKeys)}
		return
	}
	keys := ring.Status(time.Now())
	s.Keys = &api.KeyStatus{Usable: keys.Usable, Reason: keys.Reason, KeySets: keys.KeySets, ValidUntil: &keys.ValidUntil}
	s.Warnings = append(s.Warnings, keys.Warnings...)
}

func (d *daemon) addCounters(counters map[string]uint64) {
	counters["messages_refused"] = d.refused.Load()
	counters["control_overflow"] = d.loop.dropped.Load()
	maps.Copy(counters, d.relay.Counters())
	maps.Copy(counters, d.api.Counters())
	maps.Copy(counters, d.trace.Counters())
	if agent := d.userAgent.Load(); agent != nil {
		maps.Copy(counters, agent.Counters())
	}
}

func processStatus() api.ProcessStatus {
	samples := []metrics.Sample{{Name: "/memory/classes/heap/objects:bytes"}, {Name: "/gc/heap/allocs:objects"}}
	metrics.Read(samples)
	return api.ProcessStatus{
		PID: os.Getpid(), Goroutines: runtime.NumGoroutine(),
		HeapBytes: samples[0].Value.Uint64(), Allocations: samples[1].Value.Uint64(),
	}
}
