package sim

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"mbmsd/hal/testenv"
)

// plantedBugs are mistakes that a core like ours could have. Each replaces a
// piece of source in which BUG is true only while that bug is being tried, so
// that one build serves them all.
var plantedBugs = []struct{ name, file, sound, buggy, caughtBy string }{
	{"link loss is ignored", "bearer.go",
		"case !c.link.Up:", "case !c.link.Up && !BUG:", "truth"},
	{"a 5xx counts as not acted on", "reports.go",
		"case e.Status/100 == 5:", "case e.Status/100 == 5 && !BUG:", "truth|suspension|liveness"},
	{"an unanswered report is forgotten", "reports.go",
		"case o == unanswered:", "case o == unanswered && BUG:\ncase o == unanswered:", "truth|suspension|liveness"},
	{"an unanswered report is never abandoned", "reports.go",
		"if c.holdsUp(f, l, urgent) &&", "if !BUG && c.holdsUp(f, l, urgent) &&", "truth"},
	{"sessions are not told again after general-purpose false", "reports.go",
		"if o != refused {", "if o != refused && !BUG {", "liveness"},
	{"a new registration is ignored", "reports.go",
		"e.Fresh {", "e.Fresh && !BUG {", "liveness"},
	{"reports overtake each other", "reports.go",
		"case f != nil:\n\t\tif ", "case f != nil && !(BUG && urgent && f.sent < c.now):\n\t\tif ", "overlap"},
	{"failed reports are retried without back-off", "reports.go",
		"g.retry.fail(c.now, maxReportRetry)", "if !BUG { g.retry.fail(c.now, maxReportRetry) }", "storm"},
	{"flapping is not paced", "time.go",
		"if !c.reached(d.drained", "if !BUG && !c.reached(d.drained", "storm"},
	{"report-suspension is ignored", "suspension.go",
		"b == nil || !b.ReportSuspension {", "b == nil || (!b.ReportSuspension && !BUG) {", "suspension"},
	{"a revocation is not reported", "suspension.go",
		"&& l.warning.given {", "&& l.warning.given && !BUG {", "suspension"},
	{"a restart retracts nothing", "stored.go",
		"if len(names) == 0 {", "if len(names) == 0 || BUG {", "truth|suspension"},
	{"a cancelled bearer stays active", "announce.go",
		"\tc.release(b)\n", "if !BUG { c.release(b) }\n", "leftover|limit"},
	{"a subchannel is never left", "joins.go",
		"j.subchannel); j.asked {", "j.subchannel); j.asked && !BUG {", "leftover"},
	{"an idle group stays in its table", "mapping.go",
		"if len(g.mappings) == 0 &&", "if !BUG && len(g.mappings) == 0 &&", "leftover"},
	{"the modem's limit is off by one", "activation.go",
		"len(chosen) > limit {", "len(chosen) > limit && !(BUG && len(chosen) == limit+1) {", "limit"},
	{"a failed join marks no session", "joins.go",
		"c.marked.sessions.add(j.sessions.items...)", "if e.Joined || !BUG { c.marked.sessions.add(j.sessions.items...) }", "incremental|truth"},
	{"time runs backwards with the clock", "core.go",
		"c.now += max(now.Sub(c.wall), 0)", "if c.now += max(now.Sub(c.wall), 0); BUG { c.now += min(now.Sub(c.wall), 0) }", "truth|liveness|leftover|suspension"},
	{"bearers are visited in map order", "collections.go",
		"return compare(keys[i], keys[j]) < 0", "return !BUG && compare(keys[i], keys[j]) < 0", "determinism"},
}

const bugVariable = "MBMSD_PLANTED_BUG"

// TestPlantedBugs shows that the simulation can fail, and for the right reason.
func TestPlantedBugs(t *testing.T) {
	if testing.Short() {
		t.Skip("builds a second test binary")
	}
	testenv.Native(t)
	binary := buildWithBugs(t)
	try := func(bug string, checks int) ([]byte, error) {
		cmd := exec.CommandContext(t.Context(), binary, "-test.run=^TestHistories$", fmt.Sprint("-rapid.checks=", checks), "-rapid.shrinktime=0", "-test.timeout=3m")
		cmd.Env = append(os.Environ(), bugVariable+"="+bug)
		return cmd.CombinedOutput()
	}
	if output, err := try("", 500); err != nil {
		t.Fatalf("with no bug switched on: %v\n%s", err, output)
	}
	for _, bug := range plantedBugs {
		t.Run(bug.name, func(t *testing.T) {
			output, err := try(bug.name, 20000)
			verdict := regexp.MustCompile(`broken invariant: ((\w+).*)`).FindSubmatch(output)
			if err == nil || verdict == nil || !strings.Contains(bug.caughtBy, string(verdict[2])) {
				t.Fatalf("want it caught by %s; got %v\n%.600s", bug.caughtBy, err, output)
			}
			t.Logf("%s: %s", regexp.MustCompile(`after \d+ tests`).Find(output), verdict[1])
		})
	}
}

// buildWithBugs compiles this test against an overlay, and changes no source.
func buildWithBugs(t *testing.T) (binary string) {
	sources := map[string]string{"planted.go": fmt.Sprintf("package core\nimport \"os\"\nvar planted = os.Getenv(%q)\n", bugVariable)}
	for _, bug := range plantedBugs {
		if sources[bug.file] == "" {
			text, err := os.ReadFile(filepath.Join("..", bug.file))
			must(t, err)
			sources[bug.file] = string(text)
		}
		if n := strings.Count(sources[bug.file], bug.sound); n != 1 {
			t.Fatalf("%s: %s has %q %d times, want once", bug.name, bug.file, bug.sound, n)
		}
		buggy := strings.ReplaceAll(bug.buggy, "BUG", fmt.Sprintf("(planted == %q)", bug.name))
		sources[bug.file] = strings.Replace(sources[bug.file], bug.sound, buggy, 1)
	}

	dir, overlay := t.TempDir(), struct{ Replace map[string]string }{map[string]string{}}
	for file, text := range sources {
		overlay.Replace[filepath.Join("..", file)] = filepath.Join(dir, file)
		must(t, os.WriteFile(filepath.Join(dir, file), []byte(text), 0o600))
	}
	text, err := json.Marshal(overlay)
	must(t, err)
	overlayFile, binary := filepath.Join(dir, "overlay.json"), filepath.Join(dir, "planted.test")
	must(t, os.WriteFile(overlayFile, text, 0o600))
	build := exec.CommandContext(t.Context(), testenv.Tool(t, "go"), "test", "-c", "-vet=off", "-overlay", overlayFile, "-o", binary)
	if output, err := build.CombinedOutput(); err != nil {
		t.Fatalf("build: %v\n%s", err, output)
	}
	return binary
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
