package manual

import (
	"flag"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"mbmsd/hal/testenv"
)

func sample() Program {
	var list strings.Builder
	flags := flag.NewFlagSet("", flag.ContinueOnError)
	flags.SetOutput(&list)
	flags.Bool("json", false, `.don't print [text], or \fB`)
	flags.String("to", "", "send to `ADDR:PORT`")
	flags.PrintDefaults()
	return Program{Name: "tool", Flags: "  -socket PATH\n    \tthe PATH\n", Commands: []Command{
		{Name: "status", Summary: "show what's what", Flags: Flags(list.String())},
		{Name: "wait", Args: "CONDITION", Summary: "wait", Words: []string{"ready", "modem"}, Details: "  ready   at once\n\n.That is all."},
	}}
}

func TestPageReadsAsWritten(t *testing.T) {
	t.Parallel()
	page := sample().Page(1, "1.0~rc1", "## Name\n\ntool - try\n\n## Description\n\nSee [the API](api.md#x) and `'^a\\d'`.\n\n"+
		"```toml\n.key = 1\n\nb = 2\n```\n\n## Keys\n\n| Key | Default | Meaning |\n|---|---|---|\n| `ttl` | 1 | Hops |\n\n- one\n  more\n- two\n")
	groff := exec.Command(testenv.Tool(t, "groff"), "-man", "-ww", "-Tascii", "-P-cbou")
	groff.Stdin = strings.NewReader(string(page))
	out, err := groff.CombinedOutput()
	want := `TOOL(1) General Commands Manual TOOL(1) NAME tool - try DESCRIPTION See the API (/usr/share/doc/mbmsd/api.md) and '^a\d'. ` +
		`.key = 1 b = 2 OPTIONS --socket PATH the PATH COMMANDS status Show what's what. --json .don't print [text], or \fB ` +
		`--to ADDR:PORT send to ADDR:PORT wait CONDITION Wait. ready at once .That is all. KEYS ttl Hops Default: 1 o one more o two mbmsd 1.0~rc1 TOOL(1)`
	if got := strings.Join(strings.Fields(string(out)), " "); err != nil || got != want {
		t.Errorf("%v\n got %s\nwant %s", err, got, want)
	}
}

// Each gets the script's folder as $DIR and the text before the cursor as $LINE, and prints what it offers.
var shells = map[string]string{
	"bash": `. $DIR/bash; COMP_WORDS=($LINE); COMP_CWORD=$((${#COMP_WORDS[@]} - 1))
		_tool tool "${COMP_WORDS[-1]}" "${COMP_WORDS[-2]}"; echo "${COMPREPLY[@]}"`,
	"fish": `source $DIR/fish; complete -C "$LINE" | cut -f1`,
	"zsh": `zmodload zsh/zpty; zpty z zsh -fi
		zpty -w z 'fpath=($DIR $fpath); autoload compinit; compinit -uD; tool() { print "<$*[-1]>" }; bindkey -e; print SET$?'
		zpty -r z out '*SET0*'; zpty -w z "$LINE"$'\t'; zpty -r z out '*<*>*'; print -- ${${out##*<}%%>*}`,
}

func TestShellsComplete(t *testing.T) {
	t.Parallel()
	dir, p := t.TempDir(), sample()
	for name, script := range map[string][]byte{"bash": p.Bash(), "fish": p.Fish(), "_tool": p.Zsh()} {
		if err := os.WriteFile(filepath.Join(dir, name), script, 0o644); err != nil {
			t.Fatal(err)
		}
	}
	for shell, script := range shells {
		t.Run(shell, func(t *testing.T) {
			t.Parallel()
			for line, want := range map[string]string{
				"tool st": "status", "tool --socket x wa": "wait", "tool status --j": "--json", "tool wait re": "ready", "tool wait --so": "--socket",
			} {
				cmd := exec.Command(testenv.Tool(t, shell), "-c", script)
				cmd.Dir, cmd.Env = dir, []string{"PATH=" + os.Getenv("PATH"), "HOME=" + dir, "TERM=dumb", "DIR=" + dir, "LINE=" + line}
				if out, err := cmd.Output(); err != nil || strings.TrimSpace(string(out)) != want {
					t.Errorf("%q: got %q, %v; want %q", line, out, err, want)
				}
			}
		})
	}
}
