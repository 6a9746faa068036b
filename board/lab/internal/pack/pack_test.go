package pack

import (
	"bytes"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"mbmsd/board/lab/internal/manual"
	"mbmsd/hal/testenv"
)

func TestVersionsUpgradeInOrder(t *testing.T) {
	t.Parallel()
	dpkg := testenv.Tool(t, "dpkg")
	history := []string{
		"v0.0.0-9-gffffff", "v0.0.0-10-g000000", "v1.0.0-rc1", "v1.0.0-rc1-2-gabcdef", "v1.0.0-rc2",
		"v1.0.0", "v1.0.0-3-gabcdef", "v1.0.0-3-gabcdef-dirty", "v1.0.1",
	}
	for i := range history[1:] {
		older, newer := debianVersion(history[i]), debianVersion(history[i+1])
		if exec.Command(dpkg, "--compare-versions", older, "lt", newer).Run() != nil || !validVersion.MatchString(newer) {
			t.Errorf("%s is no valid upgrade from %s", newer, older)
		}
	}
}

func TestBadVersionIsRefused(t *testing.T) {
	t.Parallel()
	testenv.Tool(t, "go")
	for _, version := range []string{"latest", "1.0 -X a.b=c", "1/../2"} {
		if _, err := Locate(t.Context(), version); err == nil || !strings.Contains(err.Error(), "want a digit") {
			t.Errorf("%q: got %v", version, err)
		}
	}
}

func TestARMv7DaemonMayHaveNineMiB(t *testing.T) {
	t.Parallel()
	if fits, over := ARMv7.checkSize(9<<20, io.Discard), ARMv7.checkSize(9<<20+1, io.Discard); fits != nil || over == nil {
		t.Errorf("at the limit: %v; above it: %v", fits, over)
	}
}

func TestTarballUnpacksWithPagesThatManReads(t *testing.T) {
	t.Parallel()
	tar, man := testenv.Tool(t, "tar"), testenv.Tool(t, "man")
	s := Source{Root: testenv.Root(t), Version: "1.2.3", Time: time.Unix(1e9, 0)}
	files, err := s.documents([]manual.Program{{Name: "mbmsd"}, {Name: "mbmsctl"}, {Name: "mbmslab"}})
	if err != nil {
		t.Fatal(err)
	}
	archive, err := s.tarball(t.Context(), ARM64, slices.Concat(files, []file{{"/usr/bin/mbmsd", nil}}))
	if err != nil {
		t.Fatal(err)
	}
	dir := t.TempDir()
	unpack := exec.Command(tar, "-xzp", "--strip-components=1", "-C", dir)
	unpack.Stdin = bytes.NewReader(archive)
	if out, err := unpack.CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	if info, err := os.Stat(filepath.Join(dir, "usr/bin/mbmsd")); err != nil || info.Mode() != 0o755 || !info.ModTime().Equal(s.Time) {
		t.Errorf("the daemon: %v, %v", info, err)
	}
	for page, want := range map[string]string{"mbmsd": "SIGHUP", "mbmsctl": "EXIT STATUS", "mbmslab": "lab.md", "mbmsd.toml": "Default: /var/lib/mbmsd"} {
		var warnings bytes.Buffer
		cmd := exec.Command(man, "--warnings=w", "-M", filepath.Join(dir, "usr/share/man"), page)
		cmd.Env, cmd.Stderr = []string{"PATH=" + os.Getenv("PATH"), "MANWIDTH=80"}, &warnings
		out, err := cmd.Output()
		if err != nil || warnings.Len() > 0 || !bytes.Contains(out, []byte(want)) || bytes.ContainsAny(out, "`|") {
			t.Errorf("man %s: want %q and no Markdown; got %v\n%s%s", page, want, err, &warnings, out)
		}
	}
}
