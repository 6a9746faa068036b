package pf

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"mbmsd/agent/mcptt"
	"mbmsd/agent/mcptt/multipart"
	"mbmsd/agent/mcptt/sdp"
	"mbmsd/agent/mcptt/subchannel"
	"mbmsd/agent/mcptt/usage"
	"mbmsd/modem"
)

const (
	// MaxGPMS bounds the distinct general purpose subchannels. Each SDP replaces
	// the last, so it lists them all, each with a key.
	MaxGPMS = 32
	// perMessage keeps a message of announcements within one UDP datagram.
	perMessage = 64

	audioLine, floorLine, firstGPMSLine = 1, 2, 3

	voiceQCI = 65 // mission critical push-to-talk voice (TS 23.203)
)

// Bearer is a pre-activated MBMS bearer.
type Bearer struct {
	TMGI      modem.TMGI
	Areas     []modem.SAI    // none cancels it
	GPMS      netip.AddrPort // the zero value if it carries only media
	Frequency modem.EARFCN   // 0 leaves it out
	// NoSuspensionReports sets <report-suspension> to false.
	NoSuspensionReports bool
	// ROHC announces compressed headers, though the lab compresses nothing.
	ROHC bool
}

func (b Bearer) cancelled() bool { return len(b.Areas) == 0 }

// Announce tells every client of new, updated and cancelled bearers (14.2.2).
// It fails unless each accepts.
func (f *Function) Announce(ctx context.Context, bearers ...Bearer) error {
	for batch := range slices.Chunk(bearers, perMessage) {
		body, err := f.adopt(batch)
		if err != nil {
			return err
		}
		err = f.sendToAll(ctx, "announcement", func(c *client) ([]multipart.Part, error) {
			parts := []multipart.Part{{Type: usage.ContentType, Body: body}}
			if !slices.ContainsFunc(batch, func(b Bearer) bool { return !b.cancelled() }) {
				return parts, nil // 14.2.2.4
			}
			description, err := f.describe(c)
			return append(parts, multipart.Part{Type: sdp.ContentType, Disposition: "render", Body: description}), err
		}, nil)
		if err != nil {
			return err
		}
	}
	return nil
}

// Cancel withdraws bearers (14.2.2.4). Their calls go on by unicast.
func (f *Function) Cancel(ctx context.Context, tmgis ...modem.TMGI) error {
	bearers := make([]Bearer, len(tmgis))
	for i, tmgi := range tmgis {
		bearers[i].TMGI = tmgi
	}
	return f.Announce(ctx, bearers...)
}

// adopt makes the bearers current, and gives the body that announces them.
func (f *Function) adopt(bearers []Bearer) ([]byte, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	lines := slices.Clone(f.lines)
	var announcements []usage.Announcement
	for _, b := range bearers {
		a := usage.Announcement{
			TMGI: b.TMGI, QCI: voiceQCI, Areas: b.Areas, Cancelled: b.cancelled(), ROHC: b.ROHC,
			Frequency: b.Frequency, HasFrequency: b.Frequency != 0, ReportSuspension: !b.NoSuspensionReports,
		}
		if b.GPMS.IsValid() && !a.Cancelled {
			if !slices.Contains(lines, b.GPMS) {
				lines = append(lines, b.GPMS)
			}
			a.GPMS = firstGPMSLine + slices.Index(lines, b.GPMS)
		}
		announcements = append(announcements, a)
	}
	if len(lines) > MaxGPMS {
		return nil, fmt.Errorf("announce %d general purpose subchannels: the limit is %d", len(lines), MaxGPMS)
	}
	body, err := usage.MarshalAnnouncements(f.options.Form, announcements...)
	if err != nil {
		return nil, err
	}
	f.lines = lines
	for _, b := range bearers {
		f.store(b)
	}
	return body, nil
}

func (f *Function) store(b Bearer) {
	if b.cancelled() {
		f.say("cancels bearer %s", b.TMGI)
		delete(f.bearers, b.TMGI)
	} else {
		f.say("announces bearer %s in service area %s, %s", b.TMGI, listed(b.Areas), f.controlOf(b))
		f.bearers[b.TMGI] = b
	}
	for _, c := range f.calls {
		if c.mapped && c.unmappable() != nil {
			c.forgetMapping()
		}
	}
}

func (f *Function) controlOf(b Bearer) string {
	switch {
	case !b.GPMS.IsValid():
		return "for media only"
	case f.keys.mscck != nil:
		return "control protected by MIKEY-SAKKE"
	}
	return "control in clear"
}

func (f *Function) describe(c *client) ([]byte, error) {
	var filters []sdp.Filter
	if f.options.Source.IsValid() {
		filters = []sdp.Filter{{Source: f.options.Source}}
	}
	mikey, err := f.wrapMSCCK(c)
	d := sdp.Description{Lines: []sdp.Line{{Kind: sdp.Audio, Filters: filters}, {Kind: sdp.Application, Filters: filters}}}
	for _, group := range f.lines {
		d.Lines = append(d.Lines, sdp.Line{Kind: sdp.Application, Subchannel: mcptt.Subchannel{Group: group}, Filters: filters, MIKEY: mikey})
	}
	return d.Marshal(), err
}

// Control sends any message, once, on a bearer's general purpose subchannel.
func (f *Function) Control(bearer modem.TMGI, m subchannel.Message) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	gpms, err := f.gpms(bearer)
	if err != nil {
		return err
	}
	return f.sendControl(bearer, gpms, m)
}

func (f *Function) gpms(bearer modem.TMGI) (netip.AddrPort, error) {
	gpms := f.bearers[bearer].GPMS
	if !gpms.IsValid() {
		return gpms, errors.New("bearer " + bearer.String() + " is not announced with a general purpose subchannel")
	}
	return gpms, nil
}

func (f *Function) sendControl(bearer modem.TMGI, to netip.AddrPort, m subchannel.Message) error {
	packet, err := f.control.Encode(m)
	if err == nil {
		packet, err = f.keys.mscck.seal(packet)
	}
	if err == nil {
		f.options.Broadcast(bearer, to, packet)
	}
	return err
}
