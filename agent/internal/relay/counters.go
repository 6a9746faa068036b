package relay

type counter int

const (
	countControl counter = iota
	countMalformed
	countOversize
	countOverflow
	countRateLimited
	countUnmapped
	countOtherProtocol
	countUnicastControl
	countClearControl
	countClearFloor
	countForged
	countReplayed
	countUnknownKey
	countLateIdle
	countLoop
	countSendFailed
	counterCount
)

var counterNames = [counterCount]string{
	countControl:        "control_accepted",
	countMalformed:      "packets_malformed",
	countOversize:       "packets_oversize",
	countOverflow:       "packets_overflowed",
	countRateLimited:    "control_rate_limited",
	countUnmapped:       "packets_unmapped",
	countOtherProtocol:  "packets_other_protocol",
	countUnicastControl: "control_on_unicast",
	countClearControl:   "control_clear",
	countClearFloor:     "floor_clear",
	countForged:         "srtcp_forged",
	countReplayed:       "srtcp_replayed",
	countUnknownKey:     "srtcp_unknown_key",
	countLateIdle:       "floor_late_idle",
	countLoop:           "deliver_loop",
	countSendFailed:     "deliver_failed",
}

// Counters gives every counter by name, since the start.
func (r *Relay) Counters() map[string]uint64 {
	r.mu.Lock()
	counts := r.counts
	for _, p := range r.ports {
		if p != nil {
			counts[countOverflow] += uint64(p.socket.Overflows())
		}
	}
	r.mu.Unlock()

	named := make(map[string]uint64, len(counts))
	for c, n := range counts {
		named[counterNames[c]] = n
	}
	return named
}
