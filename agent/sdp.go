package agent

import (
	"bytes"
	"fmt"
	"slices"

	"mbmsd/agent/internal/core"
	"mbmsd/agent/mcptt/sdp"
	"mbmsd/agent/mcptt/usage"
	"mbmsd/modem"
)

// maxHeldSDP bounds, in octets, the different SDP bodies of all bearers
// together. Each bearer may have its own, so their number alone bounds too little.
const maxHeldSDP = 2 << 20

var errTooMuchSDP = fmt.Errorf("%w of %d octets of SDP for all bearers", core.ErrLimit, maxHeldSDP)

func describes(a usage.Announcement) bool { return !a.Cancelled }

// announce applies an announcement, or only its cancellations if its SDP has no room.
func (l *loop) announce(e core.Announced) (skipped []error, err error) {
	if e.Media == nil || admitSDP(e, l.core.Stored().Bearers) {
		return l.apply(e)
	}
	if e.Media, e.Announcements = nil, slices.DeleteFunc(e.Announcements, describes); len(e.Announcements) == 0 {
		return nil, errTooMuchSDP
	}
	skipped, err = l.apply(e)
	return append(skipped, errTooMuchSDP), err
}

// admitSDP reports whether an announcement's SDP fits beside that of the bearers
// it does not list. One that is held already takes no room: it is shared.
func admitSDP(e core.Announced, held []core.StoredBearer) bool {
	listed := map[modem.TMGI]bool{}
	for _, a := range e.Announcements {
		listed[a.TMGI] = true
	}
	size, counted := len(e.Media.Text), map[*sdp.Description]bool{}
	for _, b := range held {
		switch {
		case b.Media == nil || counted[b.Media.Description]:
		case bytes.Equal(b.Media.Text, e.Media.Text):
			e.Media.Text, e.Media.Description = b.Media.Text, b.Media.Description
			return true
		case !listed[b.TMGI]:
			size, counted[b.Media.Description] = size+len(b.Media.Text), true
		}
	}
	return size <= maxHeldSDP
}
