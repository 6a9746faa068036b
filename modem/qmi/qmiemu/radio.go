package qmiemu

import (
	"reflect"
	"slices"

	"mbmsd/modem"
	"mbmsd/modem/emu"
	"mbmsd/modem/qmi"
	"mbmsd/modem/qmi/internal/message"
	"mbmsd/modem/qmi/internal/qmux"
)

// SuspensionIndication declares what Options.Suspension sends. The message is
// invented: no real firmware is known to have one.
func SuspensionIndication() *qmi.SuspensionIndication {
	return &qmi.SuspensionIndication{
		Service: uint8(qmux.WDS), Message: 0x5F00,
		StateTLV: 0x01, Suspending: 1, Revoked: 0, TMGIsTLV: 0x02, OthersTLV: 0x10, Layout: qmi.Counted8,
	}
}

// follow tells the host of a change in the radio. A TMGI that ends gets no
// indication of its own: it is only missing from the next active list.
func (m *Modem) follow(c emu.Change) {
	active := m.radio.Active()
	for t := range c.Dropped {
		if !slices.Contains(active, t) {
			delete(m.owners, t)
		}
	}
	if system := m.system(c.After, 0x27); !reflect.DeepEqual(system, m.system(c.Before, 0x27)) {
		m.announce(wantsSystem, message.SystemChanged, system...)
	}
	if len(c.Dropped) > 0 {
		m.announceList(message.ActiveList, active)
	}
	if onAir := available(c.After); !slices.Equal(onAir, available(c.Before)) {
		m.announceList(message.AvailableList, onAir)
	}
	if sais := saiLists(c.After, 0x12); !reflect.DeepEqual(sais, saiLists(c.Before, 0x12)) {
		m.announce(wantsSAIs, message.SAIsChanged, sais...)
	}
	before, after := failing(c.Before, active), failing(c.After, active)
	if !slices.Equal(before, after) {
		m.warn(after, message.MulticastLost)
		m.warn(slices.DeleteFunc(before, func(t modem.TMGI) bool { return slices.Contains(after, t) }), message.WarningCleared)
	}
	if c.Notice != nil && m.options.Suspension && c.Notice.State != modem.Suspended {
		m.notify(c.Notice.Suspension)
	}
}

func available(s emu.State) (tmgis []modem.TMGI) {
	if covered(s) {
		for _, service := range s.OnAir {
			tmgis = append(tmgis, service.TMGI)
		}
	}
	return tmgis
}

func failing(s emu.State, among []modem.TMGI) []modem.TMGI {
	return slices.DeleteFunc(slices.Clone(among), func(t modem.TMGI) bool {
		service, _ := s.Service(t)
		return !service.Failing
	})
}

func (m *Modem) announceList(which message.ListType, tmgis []modem.TMGI, more ...qmux.TLV) {
	if !m.faults.NoLists {
		m.announce(wantsTMGIs, message.TMGIsChanged, append(more, listTLV(which, tmgis), message.NoTag.TLV(0x12))...)
	}
}

func (m *Modem) warn(tmgis []modem.TMGI, reason uint32) {
	if len(tmgis) > 0 {
		m.announceList(message.WarningList, tmgis, qmux.New(0x11).U32(reason))
	}
}

func (m *Modem) notify(notice modem.Suspension) {
	s := SuspensionIndication()
	state := s.Revoked
	if notice.State == modem.Suspending {
		state = s.Suspending
	}
	m.announce(wantsTMGIs, qmux.NewID(qmux.Service(s.Service), s.Message), qmux.New(s.StateTLV).U8(uint8(state)),
		qmux.AppendList(qmux.New(s.TMGIsTLV), notice.TMGIs, message.MaxTMGIs, message.AppendTMGI),
		qmux.AppendList(qmux.New(s.OthersTLV), notice.Others, message.MaxTMGIs, message.AppendTMGI))
}
