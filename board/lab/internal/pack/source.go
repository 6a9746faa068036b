package pack

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
)

// Source is a checkout, and what to stamp on its packages.
type Source struct {
	Root    string
	Version string
	Time    time.Time // of every file
}

var validVersion = regexp.MustCompile(`^[0-9][0-9A-Za-z.+~]*$`)

// Locate finds the checkout around the working directory. An empty version is
// taken from git. The time is SOURCE_DATE_EPOCH, or else the last commit's.
func Locate(ctx context.Context, version string) (s Source, err error) {
	module, err := s.goTool(ctx, nil, "list", "-m", "-f={{.Dir}}", "mbmsd")
	if err != nil {
		return s, fmt.Errorf("find the source: run this in a checkout of mbmsd, with Go installed: %w", err)
	}
	s.Root = strings.TrimSpace(module)
	if version == "" {
		if version, err = s.describe(ctx); err != nil {
			return s, fmt.Errorf("take the version from git, as none is given: %w", err)
		}
	}
	if s.Version = debianVersion(version); !validVersion.MatchString(s.Version) {
		return s, fmt.Errorf("version %.64q: want a digit, then letters, digits and . + ~ -", version)
	}
	committed, _ := s.git(ctx, "log", "-1", "--format=%ct") // an unpacked archive has no history
	seconds, err := strconv.ParseInt(cmp.Or(os.Getenv("SOURCE_DATE_EPOCH"), committed), 10, 64)
	if err != nil {
		return s, errors.New("date the files: want a git history, or SOURCE_DATE_EPOCH in seconds")
	}
	s.Time = time.Unix(seconds, 0).UTC()
	return s, nil
}

// describe is git describe, as if the history began with v0.0.0.
func (s Source) describe(ctx context.Context) (string, error) {
	name, err := s.git(ctx, "describe", "--tags", "--match=v[0-9]*", "--always", "--dirty", "--abbrev=10")
	if err != nil || strings.HasPrefix(name, "v") {
		return name, err
	}
	commits, err := s.git(ctx, "rev-list", "--count", "HEAD")
	return "v0.0.0-" + commits + "-g" + name, err
}

var sinceTag = regexp.MustCompile(`-(\d+)-(g[0-9a-f]+)$`)

// debianVersion respells a version so that dpkg puts candidates before their
// release, and later commits after it.
func debianVersion(version string) string {
	version, dirty := strings.CutSuffix(strings.TrimPrefix(version, "v"), "-dirty")
	if version = sinceTag.ReplaceAllString(version, "+$1.$2"); dirty {
		version += "+dirty"
	}
	return strings.ReplaceAll(version, "-", "~")
}

func (s Source) git(ctx context.Context, args ...string) (string, error) {
	out, _, err := s.run(ctx, nil, "git", args...)
	return strings.TrimSpace(out), err
}

// reproducible keeps the builder's own settings and paths out of the binaries.
var reproducible = []string{"CGO_ENABLED=0", "GOFLAGS=-trimpath -buildvcs=false", "GOWORK=off", "GOOS=", "GOARCH="}

func (s Source) goTool(ctx context.Context, env []string, args ...string) (string, error) {
	out, _, err := s.run(ctx, slices.Concat(reproducible, env), "go", args...)
	return out, err
}

func (s Source) run(ctx context.Context, env []string, name string, args ...string) (stdout, stderr string, err error) {
	var out, problems bytes.Buffer
	cmd := exec.CommandContext(ctx, name, args...)
	cmd.Dir, cmd.Env, cmd.Stdout, cmd.Stderr = s.Root, append(os.Environ(), env...), &out, &problems
	if err := cmd.Run(); err != nil {
		return "", "", fmt.Errorf("%s %s: %w\n%s", name, args[0], err, bytes.TrimSpace(problems.Bytes()))
	}
	return out.String(), problems.String(), nil
}
