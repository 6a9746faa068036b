package qmiemu

import (
	"errors"
	"net"
	"testing"

	"mbmsd/modem"
	"mbmsd/modem/emu"
	"mbmsd/modem/qmi/internal/message"
	"mbmsd/modem/qmi/internal/qmux"
)

// converse serves a modem whose NAS and WDS ids 1 and WDS id 2 are allocated.
func converse(t *testing.T, radio *emu.Radio) func(want error, client qmux.ClientID, id qmux.ID, tlvs ...qmux.TLV) {
	m := New(radio, Options{ClientIDs: 3})
	for _, s := range []qmux.Service{qmux.NAS, qmux.WDS, qmux.WDS} {
		m.Allocate(uint8(s))
	}
	near, far := net.Pipe()
	t.Cleanup(func() { _, _ = near.Close(), far.Close() })
	go m.Serve(far)
	scanner := qmux.NewScanner(near)
	return func(want error, client qmux.ClientID, id qmux.ID, tlvs ...qmux.TLV) {
		t.Helper()
		f := qmux.Frame{ID: id, Client: client, TLVs: tlvs}
		_, err := near.Write(f.Bytes())
		for err == nil && f.Kind != qmux.Response {
			f, err = scanner.Next()
		}
		if err != nil || !errors.Is(f.Result(), want) {
			t.Fatalf("%v: got %v (%v), want %v", id, f.Result(), err, want)
		}
	}
}

func TestRefusals(t *testing.T) {
	bearer := modem.TMGI{Service: 1, PLMN: modem.PLMN{MCC: 1, MNC: 1, MNCDigits: 2}}
	expect, tmgi := converse(t, emu.NewRadio(bearer)), message.AppendTMGI(qmux.New(0x01), bearer)
	expect(qmux.IDsExhausted, 0, message.AllocateID, qmux.New(0x01).U8(uint8(qmux.DMS)))
	expect(qmux.CallFailed, 1, message.StartNetwork, message.CallRequest())
	expect(nil, 1, message.SetSwitch, qmux.New(0x01).Bool(true))
	expect(qmux.OutOfCall, 1, message.Activate, tmgi)
	expect(nil, 1, message.StartNetwork, message.CallRequest())
	expect(qmux.BadArgument, 1, message.Activate, tmgi, qmux.New(0x12).U8(0), qmux.New(0x14).U8(0))
	expect(qmux.NoDeviceSupport, 1, message.GetTMGIs, qmux.New(0x01).U8(uint8(message.WarningList)))
	expect(qmux.Extended, 1, message.Deactivate, tmgi)
	expect(nil, 1, message.Activate, tmgi)
	expect(qmux.Extended, 2, message.Deactivate, tmgi)
	expect(nil, 2, message.BindMux, message.BindRequest(message.Endpoint{}, 8)...)
	expect(qmux.OutOfCall, 2, message.GetSAIs)
	expect(nil, 1, message.SetSwitch, qmux.New(0x01).Bool(false))
	expect(qmux.OutOfCall, 1, message.GetSAIs)
	expect(nil, 0, message.Sync)
	expect(qmux.BadClientID, 1, message.GetSAIs)
}

func TestAHostThatDoesNotReadNeverBlocksTheRadio(t *testing.T) {
	radio := emu.NewRadio()
	expect := converse(t, radio)
	expect(nil, 1, message.RegisterNAS, qmux.New(wantsSystem).Bool(true))
	for range 2 * maxBacklog {
		radio.Update(func(s *emu.State) { s.Cell.ID++ }) // the test would time out here
	}
}
