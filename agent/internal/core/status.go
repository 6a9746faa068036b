package core

import (
	"fmt"
	"maps"
	"slices"
	"sort"

	"mbmsd/agent/api"
	"mbmsd/modem"
)

// Status fills in the parts of the status that the core knows.
func (c *Core) Status() api.Status {
	s := api.Status{
		Modem:      c.radio.status(),
		Link:       api.LinkStatus(c.link),
		Signalling: api.SignallingStatus{Up: c.signalling.Up, Reason: c.signalling.Reason, Owed: c.Owed(), LastError: c.lastFailure},
		Bearers:    []api.BearerStatus{},
		Sessions:   []api.SessionStatus{},
		Counters:   maps.Clone(c.counters),
	}
	for _, b := range c.sortedBearers() {
		s.Bearers = append(s.Bearers, c.bearerStatus(b))
	}
	for _, session := range c.sortedSessions() {
		s.Sessions = append(s.Sessions, c.sessionStatus(session))
	}
	if !c.settings.LeaveLocation {
		s.Location = c.location.Status()
	}
	return s
}

func (r *radio) status() api.ModemStatus {
	offers := r.info.Capabilities
	s := api.ModemStatus{
		Ready: r.down == "", Reason: r.down,
		Driver: r.info.Driver, Device: r.info.Device,
		Manufacturer: r.info.Manufacturer, Model: r.info.Model, Revision: r.info.Revision,
		Capabilities: api.Capabilities{
			Activation: offers.Activation.String(), ServiceAreas: offers.ServiceAreas.String(),
			Quality: offers.Quality.String(), SuspensionNotice: offers.SuspensionNotice.String(), MaxActive: offers.MaxActive,
		},
		Coverage:   r.coverage.Coverage.String(),
		PLMN:       r.cell.PLMN.String(),
		MBSFNAreas: []api.MBSFNArea{},
	}
	if r.cell.HasID {
		s.CellID = new(r.cell.ID)
	}
	if r.cell.HasTAC {
		s.TAC = new(r.cell.TAC)
	}
	if r.saisKnown {
		s.ServiceAreas = append([]modem.SAI{}, r.sais...)
	}
	for _, id := range r.mbsfnAreas() {
		area := api.MBSFNArea{ID: id}
		if i := slices.IndexFunc(r.signal, func(a modem.AreaSignal) bool { return a.Area == id }); i >= 0 {
			area.SNR = new(r.signal[i].SNR)
		}
		s.MBSFNAreas = append(s.MBSFNAreas, area)
	}
	return s
}

// mbsfnAreas joins the areas that the modem lists with those that it measures.
func (r *radio) mbsfnAreas() []modem.MBSFNArea {
	areas := slices.Clone(r.coverage.Areas)
	for _, a := range r.signal {
		areas = append(areas, a.Area)
	}
	sort.Slice(areas, func(i, j int) bool { return areas[i] < areas[j] })
	return slices.Compact(areas)
}

func (c *Core) bearerStatus(b *bearer) api.BearerStatus {
	s := api.BearerStatus{
		TMGI: b.TMGI, Server: b.server, Configured: b.configured, QCI: b.QCI, ServiceAreas: b.Areas,
		InArea: c.inArea(b), Needed: b.needed(), Active: b.hold == active,
		Listening: b.listening, Reason: b.reason, Reported: b.claim.reported(),
		Suspending: b.notice != nil, Protected: b.secret != nil,
	}
	if b.gpms != nil {
		s.GPMS, s.Joined = b.subchannel.String(), c.unjoined(b.subchannel, false) == ""
	}
	if snr, known := c.snr(b); known && s.Active {
		s.SNR = &snr
	}
	if key := b.secret.key(); key != nil {
		s.KeyID = fmt.Sprintf("%08X", key.ID())
		if id, settled := key.CSID(); settled {
			s.CSID = &id
		}
	}
	return s
}

func (c *Core) sessionStatus(s *session) api.SessionStatus {
	v := s.view()
	status := api.SessionStatus{
		Group: s.Group, SessionID: s.ID, Standing: s.Standing,
		Path: v.path, Reason: v.reason, UnicastNeeded: v.unicastNeeded, Reported: s.claim.reported(),
		Joined: s.fed.Media.IsValid() && c.firstUnjoined(s, false) == "",
	}
	if s.mapping != nil {
		media, floor := s.mapping.subchannels()
		status.TMGI, status.Media = new(s.mapping.TMGI), media.String()
		if floor.IsValid() {
			status.Floor = floor.String()
		}
	}
	return status
}

func (k *claim) reported() api.Reported {
	if k != nil && k.belief == unsure {
		return api.ReportedUnsure
	}
	return reportedAs(k != nil && k.belief == yes)
}
