package core

import (
	"flag"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

var update = flag.Bool("update", false, "rewrite the scenarios' expected output")

// TestScenarios runs testdata/*.txt. A line at the margin is a command (see
// stage_test.go), the indented lines below it are what the core does in reply,
// and "#" starts a comment.
func TestScenarios(t *testing.T) {
	files, _ := filepath.Glob("testdata/*.txt")
	if len(files) == 0 {
		t.Fatal("no scenarios")
	}
	for _, file := range files {
		t.Run(strings.TrimSuffix(filepath.Base(file), ".txt"), func(t *testing.T) {
			script, err := os.ReadFile(file)
			if err != nil {
				t.Fatal(err)
			}
			got := play(t, string(script))
			if *update {
				if err := os.WriteFile(file, []byte(got), 0o644); err != nil {
					t.Fatal(err)
				}
				return
			}
			gotLines := strings.Split(got, "\n")
			for i, want := range strings.Split(string(script), "\n") {
				if rest := gotLines[min(i, len(gotLines)-1):]; rest[0] != want {
					t.Fatalf("%s:%d: want %q, got:\n%s", file, i+1, want, strings.Join(rest[:min(len(rest), 8)], "\n"))
				}
			}
		})
	}
}

func play(t *testing.T, script string) string {
	s := newStage(t)
	for line := range strings.Lines(script) {
		if strings.HasPrefix(line, " ") {
			continue
		}
		s.out.WriteString(line)
		if words := strings.Fields(line); len(words) > 0 && words[0][0] != '#' {
			s.command(words)
		}
	}
	return s.out.String()
}
