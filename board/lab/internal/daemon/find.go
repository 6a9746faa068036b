package daemon

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
)

// PathVariable names an environment variable that holds the path of mbmsd.
const PathVariable = "MBMSLAB_MBMSD"

// Find gives the mbmsd to run. It takes the first of: path, unless empty; the
// one that PathVariable names; the one beside this program; a build, put in
// dir, of the checkout around the working directory; an installed one; and a
// build of the checkout that this program came from.
func Find(ctx context.Context, path, dir string) (string, error) {
	if path = cmp.Or(path, os.Getenv(PathVariable)); path != "" {
		found, err := exec.LookPath(path)
		if err != nil {
			return "", fmt.Errorf("find mbmsd: %w", err)
		}
		return filepath.Abs(found)
	}
	if self, err := os.Executable(); err == nil {
		if found, err := exec.LookPath(filepath.Join(filepath.Dir(self), "mbmsd")); err == nil {
			return found, nil
		}
	}
	here, _ := os.Getwd()
	if root := checkout(here); root != "" {
		return build(ctx, root, dir)
	}
	for _, installed := range []string{"mbmsd", "/usr/local/sbin/mbmsd", "/usr/sbin/mbmsd"} {
		if found, err := exec.LookPath(installed); err == nil {
			return found, nil
		}
	}
	_, source, _, _ := runtime.Caller(0)
	if root := checkout(source); root != "" {
		return build(ctx, root, dir)
	}
	return "", errors.New("find mbmsd: it is not beside this program, on PATH or in /usr/sbin, and there is no checkout and Go to build it: give --mbmsd PATH")
}

// checkout gives the top of the buildable checkout that holds path, or "".
func checkout(path string) string {
	if _, err := exec.LookPath("go"); err != nil {
		return ""
	}
	for ; filepath.IsAbs(path) && path != filepath.Dir(path); path = filepath.Dir(path) {
		if module, _ := os.ReadFile(filepath.Join(path, "go.mod")); bytes.HasPrefix(module, []byte("module mbmsd\n")) {
			return path
		}
	}
	return ""
}

// build builds the daemon as it is shipped.
func build(ctx context.Context, root, dir string) (string, error) {
	path, err := filepath.Abs(filepath.Join(dir, "mbmsd"))
	if err != nil {
		return "", err
	}
	cmd := exec.CommandContext(ctx, "go", "build", "-buildvcs=false", "-trimpath", "-ldflags=-s -w", "-o", path, "./agent/cmd/mbmsd")
	cmd.Dir, cmd.Env = root, append(os.Environ(), "CGO_ENABLED=0")
	if output, err := cmd.CombinedOutput(); err != nil {
		return "", fmt.Errorf("build mbmsd in %s: %w\n%s", root, err, bytes.TrimSpace(output))
	}
	return path, nil
}
