package mikey

import (
	"fmt"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"mbmsd/hal/testenv"
)

func TestTsharkReadsOurMessage(t *testing.T) {
	t.Parallel()
	tshark, capture := testenv.Tool(t, "tshark"), filepath.Join(t.TempDir(), "mikey.pcap")
	m := example()
	m.CSIDs = nil // tshark 4.0 cannot step over a GENERIC-ID map
	wrap := exec.Command(testenv.Tool(t, "text2pcap"), "-u", "2269,2269", "-", capture)
	wrap.Stdin = strings.NewReader(fmt.Sprintf("000000 % x\n", rewrite(m)))
	if out, err := wrap.CombinedOutput(); err != nil {
		t.Fatalf("text2pcap: %v\n%s", err, out)
	}
	out, err := exec.Command(tshark, "-r", capture, "-T", "fields", "-e", "mikey.csb_id", "-e", "mikey.id.role",
		"-e", "mikey.sakke.data", "-e", "mikey.ext.type", "-e", "mikey.sign.len", "-e", "_ws.malformed").Output()
	want := fmt.Sprintf("%#x\t1,9,6,7\t%x\t7\t129\t\n", m.KeyID, m.Encapsulated)
	if err != nil || string(out) != want {
		t.Errorf("tshark read %q, %v; want %q", out, err, want)
	}
}
