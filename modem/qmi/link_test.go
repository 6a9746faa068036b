package qmi_test

import (
	"os"
	"path/filepath"
	"testing"

	"mbmsd/modem/qmi"
	"mbmsd/modem/qmi/internal/message"
	"mbmsd/modem/qmi/internal/qmux"
	"mbmsd/modem/qmi/qmiemu"
)

func TestCallOnAMuxID(t *testing.T) {
	t.Parallel()
	r := newRig(t, qmiemu.Options{})
	link := filepath.Join(r.config.SysfsRoot, "class/net/wwan0")
	for name, value := range map[string]string{"flags": "0x1091", "qmi/raw_ip": "Y", "upper_qmimux1/qmap/mux_id": "0x08"} {
		r.must(os.MkdirAll(filepath.Dir(filepath.Join(link, name)), 0o700))
		r.must(os.WriteFile(filepath.Join(link, name), []byte(value), 0o600))
	}
	r.config.Interface, r.config.MuxID, r.config.Endpoint = "wwan0", 8, qmi.Endpoint{Interface: 4}
	r.open().activate(fire)
	if got := r.driver.Info().Interface; got != "qmimux1" {
		t.Errorf("the link is %q", got)
	}
	sent := r.requests(message.SetFormat, message.BindMux, message.StartNetwork)
	if len(sent) != 3 || sent[1].TLVs.Read(0x11).U8() != 8 || sent[1].TLVs.Read(0x10).U32() != 2 {
		t.Errorf("sent %v", sent)
	}
	r.must(r.driver.Close())

	r.modem.SetFaults(refusing(qmux.BadArgument, message.BindMux))
	if _, err := qmi.Open(t.Context(), r.config, r.emit); err == nil {
		t.Error("opened on the wrong channel")
	}
	r.expectClients()
}
