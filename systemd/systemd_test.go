// Package systemd_test checks the files that set mbmsd up as a service.
package systemd_test

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"mbmsd/board"
	"mbmsd/hal/testenv"
)

func read(t *testing.T, name string) string {
	t.Helper()
	text, err := os.ReadFile(name)
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func TestExposureIsAtMostTwo(t *testing.T) {
	t.Parallel()
	out, err := exec.Command(testenv.Tool(t, "systemd-analyze"), "security", "--offline=true", "--threshold=20", "./mbmsd.service").CombinedOutput()
	if err != nil {
		t.Errorf("%v\n%s", err, out)
	}
}

// systemd only warns of a line that it cannot read, and runs without it.
func TestSystemdReadsEveryLine(t *testing.T) {
	t.Parallel()
	unit := filepath.Join(t.TempDir(), "mbmsd.service")
	if err := os.WriteFile(unit, []byte(read(t, "mbmsd.service")+read(t, "gpio.conf")), 0o644); err != nil {
		t.Fatal(err)
	}
	// Its exit status is of no use while mbmsd is not installed.
	out, _ := exec.Command(testenv.Tool(t, "systemd-analyze"), "verify", "--man=no", unit).CombinedOutput()
	if regexp.MustCompile(`mbmsd\.service:\d+:`).Match(out) {
		t.Errorf("%s", out)
	}
}

func TestOnlySecondATPortsAreKeptFromModemManager(t *testing.T) {
	t.Parallel()
	catalog, err := board.LoadCatalog("")
	if err != nil {
		t.Fatal(err)
	}
	var want []string
	for id, modem := range catalog.Modems {
		if len(modem.AT) > 1 {
			want = append(want, fmt.Sprintf(`ATTRS{idVendor}=="%04x", ATTRS{idProduct}=="%04x", ENV{ID_USB_INTERFACE_NUM}=="%02x", GOTO="mbmsd_port"`+"\n",
				id.Vendor, id.Product, modem.AT[1]))
		}
	}
	slices.Sort(want)
	tail := `SUBSYSTEM!="tty", GOTO="mbmsd_end"` + "\n" + strings.Join(want, "") + `GOTO="mbmsd_end"

LABEL="mbmsd_port"
ENV{ID_MM_PORT_IGNORE}="1"`
	rules := read(t, "78-mbmsd.rules")
	if !strings.Contains(rules, tail) {
		t.Errorf("the rules do not follow the profiles; want:\n%s", tail)
	}
	if n := strings.Count(rules, "ID_MM_"); n != 1 {
		t.Errorf("the rules speak to ModemManager in %d places, want 1", n)
	}
}
