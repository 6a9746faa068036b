package qmiemu

import (
	"slices"

	"mbmsd/modem/qmi/internal/message"
	"mbmsd/modem/qmi/internal/qmux"
)

var services = []qmux.Service{qmux.CTL, qmux.WDS, qmux.DMS, qmux.NAS, qmux.WDA}

// device answers CTL, DMS and WDA.
func (m *Modem) device(request qmux.Frame) qmux.Frame {
	text := func(s string) qmux.Frame { return request.Reply(qmux.Success, qmux.New(0x01).Bytes([]byte(s))) }
	switch request.ID {
	case message.VersionInfo:
		version := func(t qmux.TLV, s qmux.Service) qmux.TLV { return t.U8(uint8(s)).U16(1).U16(0) }
		return request.Reply(qmux.Success, qmux.AppendList(qmux.New(0x01), services, uint8(len(services)), version))
	case message.AllocateID:
		service := qmux.Service(request.TLVs.Read(0x01).U8())
		if !slices.Contains(services[1:], service) {
			return request.Reply(qmux.BadArgument)
		}
		if h, ok := m.allocate(service); ok {
			return request.Reply(qmux.Success, h.TLV())
		}
		return request.Reply(qmux.IDsExhausted)
	case message.ReleaseID:
		if h, _ := message.ReadHandle(request.TLVs); m.release(h) {
			return request.Reply(qmux.Success, h.TLV())
		}
		return request.Reply(qmux.BadClientID)
	case message.Sync:
		for h := range m.clients {
			m.release(h)
		}
		return request.Reply(qmux.Success)
	case message.Manufacturer:
		return text("mbmsd")
	case message.Model:
		return text("Emulated QMI modem")
	case message.Revision:
		return text("1")
	case message.GetMode:
		return request.Reply(qmux.Success, qmux.New(0x01).U8(m.mode))
	case message.SetMode:
		if m.mode = request.TLVs.Read(0x01).U8(); m.mode == message.ModeReset {
			m.restart()
		}
		return request.Reply(qmux.Success)
	case message.SetFormat:
		if format, err := message.ReadFormat(request.TLVs); err == nil {
			m.format = format
		}
		fallthrough
	case message.GetFormat:
		return request.Reply(qmux.Success, m.format.TLVs()...)
	}
	return request.Reply(qmux.UnknownCommand)
}

// allocate gives the service's lowest free id, so one that is released or lost
// in a restart is the next that another program gets.
func (m *Modem) allocate(service qmux.Service) (message.Handle, bool) {
	if len(m.clients) >= int(m.options.ClientIDs) {
		return message.Handle{}, false
	}
	h := message.Handle{Service: service, Client: 1}
	for m.clients[h] != nil {
		h.Client++
	}
	m.clients[h] = &client{registered: map[uint8]bool{}}
	return h, true
}

func (m *Modem) release(h message.Handle) bool {
	if m.clients[h] == nil {
		return false
	}
	m.leaveCall(h)
	delete(m.clients, h)
	return true
}
