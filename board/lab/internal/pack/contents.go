package pack

import (
	"bytes"
	"compress/gzip"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"mbmsd/board/lab/internal/manual"
)

// file is something to install.
type file struct {
	path string
	data []byte
}

func (f file) mode() fs.FileMode {
	if strings.HasPrefix(f.path, "/usr/bin/") {
		return 0o755
	}
	return 0o644
}

// commonFiles gives everything but the binaries, in a fixed order.
func (s Source) commonFiles(ctx context.Context, lab manual.Program) ([]file, error) {
	programs, err := s.commandLines(ctx)
	if err != nil {
		return nil, err
	}
	notices, err := s.licences(ctx)
	if err != nil {
		return nil, err
	}
	files, err := s.documents(append(programs, lab))
	return append(files, file{manual.DocDir + "/third-party-licences.gz", compressed(notices)}), err
}

// commandLines asks mbmsd and mbmsctl, whose tables cannot be imported from here.
func (s Source) commandLines(ctx context.Context) ([]manual.Program, error) {
	_, usage, err := s.run(ctx, reproducible, "go", "run", "./agent/cmd/mbmsd", "--help")
	if err != nil {
		return nil, err
	}
	ctl := manual.Program{Name: "mbmsctl"}
	table, err := s.goTool(ctx, nil, "run", "./agent/internal/ctl/describe/main.go")
	if err == nil {
		err = json.Unmarshal([]byte(table), &ctl)
	}
	return []manual.Program{{Name: "mbmsd", Flags: manual.Flags(usage)}, ctl}, err
}

func (s Source) documents(programs []manual.Program) (files []file, err error) {
	read := func(name string) []byte {
		data, problem := os.ReadFile(filepath.Join(s.Root, name))
		err = errors.Join(err, problem)
		return data
	}
	page := func(name string, section int, text []byte) file {
		return file{fmt.Sprintf("/usr/share/man/man%d/%s.%[1]d.gz", section, name), compressed(text)}
	}
	files = []file{
		{"/etc/mbmsd/mbmsd.toml", read("systemd/mbmsd.toml")},
		// Not /usr/lib: systemd and udev look in /lib on every Debian, merged or not.
		{"/lib/systemd/system/mbmsd.service", read("systemd/mbmsd.service")},
		{"/lib/udev/rules.d/78-mbmsd.rules", read("systemd/78-mbmsd.rules")},
		{"/usr/lib/sysusers.d/mbmsd.conf", read("systemd/mbmsd.sysusers")},
		{"/usr/share/mbmsd/gpio.conf", read("systemd/gpio.conf")},
		{"/usr/share/mbmsd/gpio.rules", read("systemd/gpio.rules")},
		page("mbmsd.toml", 5, manual.FilePage("mbmsd.toml", "configuration of mbmsd", s.Version, string(read("docs/configuration.md")))),
	}
	for _, p := range programs {
		section := 1
		if p.Name == "mbmsd" {
			section = 8
		}
		files = append(files,
			page(p.Name, section, p.Page(section, s.Version, string(read("systemd/manual/"+p.Name+".md")))),
			file{"/usr/share/bash-completion/completions/" + p.Name, p.Bash()},
			file{"/usr/share/zsh/vendor-completions/_" + p.Name, p.Zsh()},
			file{"/usr/share/fish/vendor_completions.d/" + p.Name + ".fish", p.Fish()})
	}
	docs, _ := fs.Glob(os.DirFS(s.Root), "docs/*.md") // the pattern is valid
	for _, name := range docs {
		files = append(files, file{manual.DocDir + "/" + filepath.Base(name), read(name)})
	}
	return files, err
}

// licences gathers the terms of Go and of the modules in the binaries, which must travel with them.
func (s Source) licences(ctx context.Context) (text []byte, err error) {
	list, err := s.goTool(ctx, []string{"GOOS=linux"}, "list", "-deps",
		`-f={{if eq .ImportPath "runtime"}}Go {{.Root}}{{else if and .Module (not .Module.Main)}}{{.Module.Path}} {{.Module.Dir}}{{end}}`,
		"./agent/cmd/...", "./board/lab/cmd/mbmslab")
	if err != nil {
		return nil, err
	}
	for _, line := range slices.Compact(slices.Sorted(strings.Lines(list))) {
		module, dir, _ := strings.Cut(strings.TrimSpace(line), " ")
		for _, name := range []string{"LICENSE", "LICENSE.md", "LICENSE.txt", "COPYING", "NOTICE"} {
			if terms, err := os.ReadFile(filepath.Join(dir, name)); dir != "" && err == nil {
				text = fmt.Appendf(text, "==== %s: %s\n\n%s\n", module, name, terms)
			}
		}
	}
	return text, nil
}

func compressed(data []byte) []byte {
	var out bytes.Buffer
	w := gzip.NewWriter(&out)
	_, _ = w.Write(data) // to memory
	_ = w.Close()
	return out.Bytes()
}
