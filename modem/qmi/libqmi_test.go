package qmi_test

import (
	"errors"
	"net"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"mbmsd/hal/testenv"
	"mbmsd/modem"
	"mbmsd/modem/qmi"
	"mbmsd/modem/qmi/qmiemu"
)

func (r *rig) qmicli(want string, args ...string) {
	r.Helper()
	args = append([]string{"-d", r.config.Device, "--device-open-qmi"}, args...)
	output, err := exec.CommandContext(r.Context(), testenv.Tool(r, "qmicli"), args...).CombinedOutput()
	if err != nil || !strings.Contains(string(output), want) {
		r.Errorf("qmicli %v: %v; want %q in:\n%s", args, err, want, output)
	}
}

func TestQmicliUnderstandsTheEmulator(t *testing.T) {
	t.Parallel()
	r := newRig(t, qmiemu.Options{})
	for _, c := range [][2]string{
		{"--get-service-version-info", "wda (1.0)"},
		{"--dms-get-model", "Emulated QMI modem"},
		{"--dms-get-operating-mode", "online"},
		{"--nas-get-system-info", "Cell ID: '257'\n\t\tMCC: '001'\n\t\tMNC: '01'\n\t\tTracking Area Code: '1'"},
		{"--nas-get-system-info", "eMBMS coverage info support: 'yes'"},
		{"--nas-get-serving-system", "3GPP cell ID: '257'"},
		{"--wda-set-data-format=raw-ip", "raw-ip"},
		{"--wda-get-data-format", "raw-ip"},
		{"--wds-bind-mux-data-port=mux-id=8,ep-iface-number=4", ""},
	} {
		r.qmicli(c[1], c[0])
	}
	r.expectClients()
}

func TestThroughTheRealProxy(t *testing.T) {
	t.Parallel()
	path := testenv.Tool(t, "qmi-proxy")
	if !testenv.InNamespace(t) {
		return
	}
	proxy := exec.CommandContext(t.Context(), path, "--no-exit")
	r := newRig(t, qmiemu.Options{})
	r.must(proxy.Start())
	t.Cleanup(func() { _ = proxy.Wait() })
	testenv.Eventually(t, "qmi-proxy to listen", func() bool {
		conn, err := net.Dial("unix", "@qmi-proxy")
		return err == nil && conn.Close() == nil
	})

	r.config.Transport = qmi.Proxy
	r.open()
	r.qmicli("mbmsd", "-p", "--dms-get-manufacturer")
	r.config.Transport = qmi.Auto
	if found, err := qmi.Probe(t.Context(), r.config); err != nil || found.Transport != qmi.Proxy {
		t.Fatalf("probe beside the driver: %+v, %v", found, err)
	}
	r.receiveThenLose()
	r.must(r.driver.Close())
	r.expectClients()

	r.config.Transport = qmi.Proxy
	r.abandon()
	r.open().watch(police)
	r.activate(police)
	if clients := r.modem.Clients(); len(clients) != 2 {
		t.Errorf("clients after a crash: %v", clients)
	}

	r.modem.Restart() // the proxy does not pass the sync indication on
	r.expectEnd(modem.ErrRestarted)
	r.must(r.driver.Close())
	r.open().must(r.port.Unplug())
	r.expectEnd(modem.ErrUnplugged)
}

func TestProxyThatIsNotThere(t *testing.T) {
	t.Parallel()
	r := newRig(t, qmiemu.Options{})
	r.config.Transport, r.config.ProxySocket = qmi.Proxy, filepath.Join(t.TempDir(), "proxy")
	if _, err := qmi.Probe(t.Context(), r.config); err == nil || !strings.Contains(err.Error(), "reach qmi-proxy") {
		t.Errorf("got %v", err)
	}
	r.config.Transport = qmi.Auto
	r.open()
	if _, err := qmi.Probe(t.Context(), r.config); !errors.Is(err, syscall.EBUSY) {
		t.Errorf("probe of a port in use gave %v", err)
	}
}
