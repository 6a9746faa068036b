package ctl

import (
	"context"
	"fmt"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"

	"mbmsd/agent/api"
)

var metricsCommand = command{
	name:    "metrics",
	summary: "Print the status as Prometheus metrics",
	details: "The text suits the textfile collector of Prometheus's node exporter.",
	setup: flagless(func(ctx context.Context, e *env, _ []string) error {
		status, err := e.status(ctx)
		if err != nil {
			return err
		}
		return e.print(metricsPage(status))
	}),
}

// metrics gathers samples by family, as the text format wants them.
type metrics struct {
	names    []string
	families map[string]page
}

// add takes a name that ends in _total for a counter's, and any other for a gauge's.
func (m *metrics) add(name, help string, value float64, labels ...string) {
	name = "mbmsd_" + name
	if m.families[name] == nil {
		m.names = append(m.names, name)
		m.families[name] = page{plain("# HELP " + name + " " + help),
			plain("# TYPE " + name + pick(strings.HasSuffix(name, "_total"), " counter", " gauge"))}
	}
	sample := name + when(len(labels) > 0, "{"+strings.Join(labels, ",")+"}") + " " + strconv.FormatFloat(value, 'f', -1, 64)
	m.families[name] = append(m.families[name], plain(sample))
}

func (m *metrics) flag(name, help string, value bool, labels ...string) {
	m.add(name, "1 if "+help, pick(value, 1.0, 0.0), labels...)
}

func (m *metrics) decibels(name, help string, value *float32, labels ...string) {
	if value != nil {
		m.add(name, help, math.Round(float64(*value)*100)/100, labels...)
	}
}

// tag gives a label. Of printable text, Go quotes the same characters as Prometheus.
func tag(name string, value any) string {
	return name + "=" + strconv.Quote(printable(fmt.Sprint(value)))
}

func metricsPage(s api.Status) (p page) {
	m := &metrics{families: map[string]page{}}
	m.device(s)
	for _, b := range s.Bearers {
		m.bearer(b)
	}
	for _, session := range s.Sessions {
		m.session(session)
	}
	m.features(s)
	for _, name := range slices.Sorted(maps.Keys(s.Counters)) {
		m.add("events_total", "Drops, refusals and reports, by name.", float64(s.Counters[name]), tag("name", name))
	}
	m.add("goroutines", "Goroutines in the daemon.", float64(s.Process.Goroutines))
	m.add("heap_bytes", "Heap that the daemon has in use.", float64(s.Process.HeapBytes))
	m.add("allocations_total", "Heap objects that the daemon has allocated.", float64(s.Process.Allocations))
	for _, name := range m.names {
		p = append(p, m.families[name]...)
	}
	return p
}

func (m *metrics) device(s api.Status) {
	m.add("info", "The daemon's version and set-up.", 1, tag("version", s.Version), tag("driver", s.Modem.Driver), tag("signalling", s.Signalling.Mode))
	m.add("warnings", "Warnings that need a person.", float64(len(s.Warnings)))
	m.flag("modem_ready", "the modem is ready.", s.Modem.Ready)
	for _, coverage := range []string{"unknown", "no-service", "unicast-only", "mbms"} {
		m.flag("modem_coverage", "the coverage is of this kind.", s.Modem.Coverage == coverage, tag("coverage", coverage))
	}
	for _, area := range s.Modem.MBSFNAreas {
		m.decibels("mbsfn_area_snr_decibels", "Signal-to-noise ratio of the MBSFN area.", area.SNR, tag("area", area.ID))
	}
	m.flag("link_up", "the link that carries MBMS packets is up.", s.Link.Up)
	m.flag("signalling_up", "reports can reach the server.", s.Signalling.Up)
	m.add("reports_owed", "Statuses that the server has yet to acknowledge.", float64(s.Signalling.Owed))
}

func (m *metrics) bearer(b api.BearerStatus) {
	id := []string{tag("tmgi", b.TMGI), tag("server", b.Server)}
	m.flag("bearer_in_area", "the device is in the bearer's service area.", b.InArea, id...)
	m.flag("bearer_active", "the modem receives the bearer.", b.Active, id...)
	m.flag("bearer_listening", "the daemon listens to the bearer.", b.Listening, id...)
	m.flag("bearer_reported_listening", "the server has acknowledged listening.", b.Reported == api.ReportedListening, id...)
	m.flag("bearer_suspending", "the bearer is about to be suspended.", b.Suspending, id...)
	m.decibels("bearer_snr_decibels", "Signal-to-noise ratio of the bearer.", b.SNR, id...)
}

func (m *metrics) session(s api.SessionStatus) {
	id, t := tag("group", s.Group)+","+tag("session", s.SessionID), s.Traffic
	m.flag("session_broadcast", "the session's voice comes by broadcast.", s.Path == api.Broadcast, id)
	m.flag("session_unicast_needed", "the session needs its unicast stream.", s.UnicastNeeded, id)
	const received = "Packets received, by path."
	m.add("session_received_packets_total", received, float64(t.Broadcast), id, tag("path", api.Broadcast))
	m.add("session_received_packets_total", received, float64(t.Unicast), id, tag("path", api.Unicast))
	m.add("session_delivered_packets_total", "Packets delivered to the call client.", float64(t.Delivered), id)
	m.add("session_duplicate_packets_total", "Packets dropped as duplicates.", float64(t.Duplicates), id)
	m.add("session_echo_packets_total", "Packets dropped as the user's own voice.", float64(t.Echoes), id)
	m.add("session_lost_packets", "RTP packets that neither path has brought.", float64(t.Lost), id) // a late one lowers it
	m.add("session_jitter_seconds", "Interarrival jitter.", t.JitterMS/1000, id)
}

func (m *metrics) features(s api.Status) {
	if k := s.Keys; k != nil {
		m.flag("keys_usable", "a KMS key set is usable.", k.Usable)
		if k.ValidUntil != nil {
			m.add("keys_expiry_timestamp_seconds", "When the key sets run out.", float64(k.ValidUntil.Unix()))
		}
	}
	if l := s.Location; l != nil {
		m.add("location_unserved_triggers", "Location triggers that the daemon cannot evaluate.", float64(len(l.Unserved)))
	}
	if t := s.Tap; t != nil {
		const decoded = "Messages that the MAC tap has decoded, by kind."
		m.flag("tap_open", "the MAC tap is open.", t.Open)
		m.add("tap_messages_total", decoded, float64(t.MCCH), tag("kind", "mcch"))
		m.add("tap_messages_total", decoded, float64(t.Scheduling), tag("kind", "scheduling"))
		m.add("tap_notices_total", "Suspension notices from the MAC tap.", float64(t.Notices))
		m.add("tap_dropped_total", "Frames that the MAC tap has dropped.", float64(t.Dropped))
	}
}
