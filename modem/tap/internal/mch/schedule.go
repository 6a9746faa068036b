package mch

import (
	"errors"
	"fmt"
)

// NotScheduled is the stop of a channel that has nothing to send in this period.
// It is no notice.
const NotScheduled = 2047

// Channels is a set of LCIDs.
type Channels uint32

// Has reports whether lcid is in the set.
func (c Channels) Has(lcid LCID) bool { return c&(1<<lcid) != 0 }

// Add puts lcid in the set.
func (c *Channels) Add(lcid LCID) { *c |= 1 << lcid }

// Entry says in which subframe of the scheduling period a channel ends.
type Entry struct {
	LCID LCID
	Stop uint16
}

// Schedule is MCH scheduling information, plain (TS 36.321 6.1.3.7) or extended (6.1.3.7a).
type Schedule struct {
	Entries    []Entry // each for another channel
	Channels   Channels
	Suspending Channels // among Channels
}

// ParseSchedule reads the control element of LCID Scheduling.
func ParseSchedule(b []byte) (s Schedule, err error) {
	for ; len(b) > 0 && !beginsNotices(b[0], s.Channels); b = b[2:] {
		if len(b) < 2 {
			return Schedule{}, errors.New("scheduling information ends within an entry")
		}
		e := Entry{LCID: LCID(b[0] >> 3), Stop: uint16(b[0]&7)<<8 | uint16(b[1])}
		if e.LCID > MaxMTCH {
			return Schedule{}, fmt.Errorf("scheduling information has an entry for LCID %d, which is no MTCH", e.LCID)
		}
		s.Entries = append(s.Entries, e)
		s.Channels.Add(e.LCID)
	}
	var named Channels
	for _, octet := range b {
		lcid, suspending := parseNotice(octet)
		if !s.Channels.Has(lcid) || named.Has(lcid) {
			return Schedule{}, fmt.Errorf("scheduling information has a stray notice for LCID %d", lcid)
		}
		if named.Add(lcid); suspending {
			s.Suspending.Add(lcid)
		}
	}
	return s, nil
}
