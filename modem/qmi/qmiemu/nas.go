package qmiemu

import (
	"slices"

	"mbmsd/modem"
	"mbmsd/modem/emu"
	"mbmsd/modem/qmi/internal/message"
	"mbmsd/modem/qmi/internal/qmux"
)

// The TLVs of RegisterNAS.
const (
	wantsSystem = 0x18
	wantsSwitch = 0x1F
)

func (m *Modem) nas(request qmux.Frame) qmux.Frame {
	state := m.radio.State()
	switch request.ID {
	case message.RegisterNAS:
		return m.register(request)
	case message.GetSystem:
		return request.Reply(qmux.Success, m.system(state, 0x26)...)
	case message.ServingSystem:
		return request.Reply(qmux.Success, servingSystem(state)...)
	case message.SetSwitch, message.GetSwitch, message.GetSignal, message.GetSignalExt:
		if m.options.NoEMBMS {
			return request.Reply(qmux.NoDeviceSupport)
		}
	}
	switch request.ID {
	case message.SetSwitch:
		if !request.TLVs.Has(0x01) {
			return request.Reply(qmux.MissingArgument)
		}
		m.setSwitch(message.Switch{On: request.TLVs.Read(0x01).Bool(), Trace: message.ReadTag(request.TLVs, 0x10)})
		return request.Reply(qmux.Success, m.embms.Trace.TLV(0x10))
	case message.GetSwitch:
		return request.Reply(qmux.Success, qmux.New(0x10).Bool(m.embms.On), m.embms.Trace.TLV(0x11))
	case message.GetSignal, message.GetSignalExt:
		return request.Reply(qmux.Success, m.signal(state, request.ID == message.GetSignalExt))
	}
	return request.Reply(qmux.UnknownCommand)
}

func (m *Modem) setSwitch(s message.Switch) {
	if !s.On {
		m.endCalls(message.EndSwitchedOff)
	}
	if s.On != m.embms.On {
		m.announce(wantsSwitch, message.SwitchChanged, qmux.New(0x01).Bool(s.On), s.Trace.TLV(0x10))
	}
	m.embms = s
}

func inService(s emu.State) bool { return s.SIMReady && s.Coverage != modem.NoService }

func covered(s emu.State) bool { return s.SIMReady && s.Coverage == modem.MBMSCoverage }

func (m *Modem) system(s emu.State, coverageTLV uint8) qmux.TLVs {
	if !inService(s) {
		return qmux.TLVs{qmux.New(0x14).Bytes(make([]byte, 3))}
	}
	digits := append([]byte(s.Cell.PLMN.String()), slices.Repeat([]byte{0xFF}, 6)...)[:6]
	tlvs := qmux.TLVs{
		qmux.New(0x14).U8(message.InService).U8(message.InService).U8(0),
		qmux.New(0x19).Bytes(make([]byte, 11)).Bool(s.Cell.HasID).U32(s.Cell.ID).Bytes(make([]byte, 3)).
			Bool(!s.Cell.PLMN.IsZero()).Bytes(digits).Bool(s.Cell.HasTAC).U16(s.Cell.TAC),
	}
	if !m.options.NoEMBMS && s.Coverage != modem.CoverageUnknown {
		tlvs = append(tlvs, qmux.New(coverageTLV).Bool(covered(s)))
	}
	return tlvs
}

func servingSystem(s emu.State) qmux.TLVs {
	if !inService(s) {
		return qmux.TLVs{qmux.New(0x01).Bytes(make([]byte, 5))}
	}
	const attached, network3GPP = 1, 2
	plmn := s.Cell.PLMN
	return qmux.TLVs{
		qmux.New(0x01).Bytes([]byte{message.Registered, attached, attached, network3GPP, 1, message.RadioLTE}),
		qmux.New(0x12).U16(plmn.MCC).U16(plmn.MNC).U8(0),
		qmux.New(0x1D).U32(s.Cell.ID),
		qmux.New(0x24).U16(s.Cell.TAC),
		qmux.New(0x27).U16(plmn.MCC).U16(plmn.MNC).Bool(plmn.MNCDigits == 3),
	}
}

func (m *Modem) signal(s emu.State, extended bool) qmux.TLV {
	var areas []modem.MBSFNArea
	if covered(s) {
		areas = s.Areas()
	}
	return qmux.AppendList(qmux.New(0x11), areas, modem.MaxMBSFNAreas, func(t qmux.TLV, area modem.MBSFNArea) qmux.TLV {
		snr := s.SNR[area]
		if t = t.U8(uint8(area)).F32(snr); !extended {
			const dBPerLevel, topLevel = 5, 5
			return t.U8(uint8(min(max(snr/dBPerLevel, 0), topLevel)))
		}
		received := slices.DeleteFunc(m.radio.Active(), func(tmgi modem.TMGI) bool {
			service, _ := s.Service(tmgi)
			return service.Area != area
		})
		const maxBearers = 32
		return qmux.AppendList(t.F32(0), received, maxBearers, func(t qmux.TLV, tmgi modem.TMGI) qmux.TLV {
			return t.U8(uint8(slices.Index(received, tmgi))).U16(0).Bytes(tmgi.Bytes())
		})
	})
}
