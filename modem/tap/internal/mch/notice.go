package mch

// This file holds all that is assumed about the suspension notice, and all of it
// is UNCONFIRMED: neither the text of TS 36.321 6.1.3.7a nor a capture was seen.
//
// Notices follow the scheduling entries, one octet each: the LCID in the high
// five bits, as in an entry, and the field S in the low three.
const (
	sBits         = 3
	toBeSuspended = 0b000 // other values of S are reserved
)

// Notice gives the octet that says that a channel is to be suspended.
func Notice(lcid LCID) byte { return byte(lcid)<<sBits | toBeSuspended }

func parseNotice(octet byte) (lcid LCID, suspending bool) {
	return LCID(octet >> sBits), octet&(1<<sBits-1) == toBeSuspended
}

// beginsNotices reports whether an octet that follows some entries is a notice.
// No channel has two entries, so it is one if it names a channel again.
func beginsNotices(octet byte, scheduled Channels) bool {
	lcid, _ := parseNotice(octet)
	return scheduled.Has(lcid)
}
