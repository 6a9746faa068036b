package qmiemu

import (
	"errors"
	"math"
	"slices"

	"mbmsd/modem"
	"mbmsd/modem/emu"
	"mbmsd/modem/qmi/internal/message"
	"mbmsd/modem/qmi/internal/qmux"
)

// The TLVs of RegisterWDS.
const (
	wantsTMGIs = 0x10
	wantsSAIs  = 0x17
)

const callHandle = 0x00E3B350

func (m *Modem) wds(request qmux.Frame) qmux.Frame {
	c := m.clients[sender(request)]
	var inCall func(qmux.Frame) qmux.Frame
	switch request.ID {
	case message.RegisterWDS:
		return m.register(request)
	case message.BindMux:
		c.muxID = request.TLVs.Read(0x11).U8()
		return request.Reply(qmux.Success)
	case message.StartNetwork:
		return m.startCall(request, c)
	case message.StopNetwork:
		if !c.inCall || request.TLVs.Read(0x01).U32() != callHandle {
			return request.Reply(qmux.BadHandle)
		}
		m.endCall(sender(request), 0)
		return request.Reply(qmux.Success)
	case message.SetInterest:
		return request.Reply(qmux.Success)
	case message.Activate:
		inCall = m.activate
	case message.Deactivate:
		inCall = m.deactivate
	case message.GetTMGIs:
		inCall = m.list
	case message.GetSAIs:
		inCall = func(f qmux.Frame) qmux.Frame { return f.Reply(qmux.Success, saiLists(m.radio.State(), 0x11)...) }
	}
	switch {
	case inCall == nil || m.options.NoEMBMS:
		return request.Reply(qmux.UnknownCommand)
	case !m.callOn(c.muxID):
		return request.Reply(qmux.OutOfCall)
	}
	return inCall(request)
}

func (m *Modem) callOn(muxID uint8) bool {
	for _, c := range m.clients {
		if c.inCall && c.muxID == muxID {
			return true
		}
	}
	return false
}

func (m *Modem) startCall(request qmux.Frame, c *client) qmux.Frame {
	state := m.radio.State()
	switch {
	case request.TLVs.Read(0x34).U16() != message.TechnologyEMBMS:
		return request.Reply(qmux.NotSupported) // there is no unicast here
	case !m.embms.On:
		return request.Reply(qmux.CallFailed, qmux.New(0x11).U32(uint32(message.EndNotEnabled)))
	case !state.SIMReady:
		return request.Reply(qmux.CallFailed)
	case c.inCall:
		return request.Reply(qmux.NoEffect)
	}
	c.inCall = true
	const callUp = 2
	m.indicate(request.Client, message.PacketStatus, qmux.New(0x01).U8(callUp).U8(0), qmux.New(0x13).U16(message.TechnologyEMBMS))
	m.announce(wantsSAIs, message.SAIsChanged, saiLists(state, 0x12)...)
	return request.Reply(qmux.Success, qmux.New(0x01).U32(callHandle))
}

func (m *Modem) endCalls(reason message.EndReason) {
	for h, c := range m.clients {
		if c.inCall {
			m.endCall(h, reason)
		}
	}
}

func (m *Modem) endCall(h message.Handle, reason message.EndReason) {
	m.leaveCall(h)
	m.indicate(h.Client, message.PacketStatus, qmux.New(0x01).U8(message.CallDown).U8(0),
		qmux.New(0x11).U32(uint32(reason)), qmux.New(0x13).U16(message.TechnologyEMBMS))
}

// leaveCall ends a client's share of the call, and with it the client's TMGIs.
func (m *Modem) leaveCall(h message.Handle) {
	m.clients[h].inCall = false
	for t, owner := range m.owners {
		if owner == h {
			m.stop(t)
		}
	}
}

func (m *Modem) stop(t modem.TMGI) {
	m.radio.Deactivate(t)
	delete(m.owners, t)
}

func (m *Modem) activate(request qmux.Frame) qmux.Frame {
	t, err := message.ReadTMGI(request.TLVs, 0x01)
	if err != nil || (request.TLVs.Has(0x12) && request.TLVs.Has(0x14)) {
		return request.Reply(qmux.BadArgument)
	}
	status := statusOf(m.radio.Activate(t))
	if _, held := m.owners[t]; held && status == message.Active {
		status = message.AlreadyActive
	}
	if !m.faults.NoOutcomes {
		m.outcome(request, t, status)
	}
	if status == message.Active || status == message.AlreadyActive {
		m.owners[t] = sender(request)
		m.announceList(message.ActiveList, m.radio.Active())
		m.warn(failing(m.radio.State(), []modem.TMGI{t}), message.MulticastLost)
	}
	return request.Reply(qmux.Success)
}

func statusOf(err error) message.Status {
	switch {
	case err == nil:
		return message.Active
	case errors.Is(err, modem.ErrLimit):
		return message.TooMany
	case errors.Is(err, emu.ErrNoService):
		return message.NoLTE
	case errors.Is(err, emu.ErrNoCoverage):
		return message.NoMBMS
	}
	return message.NotInMCCH
}

func (m *Modem) outcome(request qmux.Frame, t modem.TMGI, status message.Status) {
	m.indicate(request.Client, request.ID, qmux.New(0x01).U32(uint32(status)),
		message.AppendTMGI(qmux.New(0x02), t), message.ReadTag(request.TLVs, 0x10).TLV(0x10))
}

func (m *Modem) deactivate(request qmux.Frame) qmux.Frame {
	t, err := message.ReadTMGI(request.TLVs, 0x01)
	switch owner, owned := m.owners[t]; {
	case err != nil:
		return request.Reply(qmux.BadArgument)
	case owned && owner != sender(request):
		return request.Reply(qmux.Extended, qmux.New(0x10).U16(message.NotOurs))
	case !slices.Contains(m.radio.Active(), t):
		return request.Reply(qmux.Extended, qmux.New(0x10).U16(message.NotActive))
	}
	m.stop(t)
	m.outcome(request, t, message.Active)
	m.announceList(message.ActiveList, m.radio.Active())
	return request.Reply(qmux.Success)
}

func (m *Modem) list(request qmux.Frame) qmux.Frame {
	switch which := message.ListType(request.TLVs.Read(0x01).U8()); which {
	case message.ActiveList:
		return request.Reply(qmux.Success, listTLV(which, m.radio.Active()))
	case message.AvailableList:
		return request.Reply(qmux.Success, listTLV(which, available(m.radio.State())))
	}
	return request.Reply(qmux.NoDeviceSupport)
}

func listTLV(which message.ListType, tmgis []modem.TMGI) qmux.TLV {
	return qmux.AppendList(qmux.New(0x10).U8(uint8(which)), tmgis, message.MaxTMGIs, message.AppendTMGI)
}

// saiLists gives the serving frequency's SAIs in both forms, or in neither if there are none.
func saiLists(s emu.State, wideTLV uint8) (tlvs qmux.TLVs) {
	if !covered(s) || len(s.SAIs) == 0 {
		return nil
	}
	serving := func(t qmux.TLV) qmux.TLV {
		return qmux.AppendList(t.Bool(true), s.SAIs, modem.MaxSAIs, message.AppendU32)
	}
	if s.Frequency <= math.MaxUint16 {
		tlvs = append(tlvs, serving(message.AppendU16(qmux.New(0x10).U8(1), s.Frequency)))
	}
	return append(tlvs, serving(message.AppendU32(qmux.New(wideTLV).U8(1), s.Frequency)))
}
