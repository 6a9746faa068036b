package armboard

import (
	"context"
	"crypto/sha256"
	_ "embed" // for imageScript
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
)

//go:embed image.sh
var imageScript string

const (
	kernelFile = "vmlinuz"
	rootFile   = "root.cpio"
)

// image gives the cached folder with the board's kernel and root file system.
// It is built anew when the script changes.
func image(ctx context.Context, out io.Writer) (string, error) {
	cache, err := os.UserCacheDir()
	if err != nil {
		return "", err
	}
	sum := sha256.Sum256([]byte(imageScript))
	dir := filepath.Join(cache, "mbmslab", fmt.Sprintf("board-%x", sum[:6]))
	if _, err := os.Stat(filepath.Join(dir, rootFile)); err == nil {
		return dir, nil
	}
	fmt.Fprintf(out, "Building the board's system in %s. This takes some minutes, once.\n", dir)
	if err := buildImage(ctx, dir); err != nil {
		return "", fmt.Errorf("build the board's system: %w", err)
	}
	return dir, nil
}

func buildImage(ctx context.Context, dir string) error {
	if os.Geteuid() != 0 {
		return errors.New("it takes root, to give a user namespace 65536 ids")
	}
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return err
	}
	work, err := os.MkdirTemp("", "mbmslab-image")
	if err != nil {
		return err
	}
	defer os.RemoveAll(work)
	ids := []syscall.SysProcIDMap{{Size: 65536}}
	cmd := exec.CommandContext(ctx, "sh", "-c", imageScript, "image.sh", dir)
	cmd.Dir = work
	// As the first process of its PID namespace, the shell takes its children with it.
	cmd.SysProcAttr = &syscall.SysProcAttr{
		Cloneflags:  syscall.CLONE_NEWUSER | syscall.CLONE_NEWNS | syscall.CLONE_NEWPID,
		UidMappings: ids, GidMappings: ids, GidMappingsEnableSetgroups: true, Pdeathsig: syscall.SIGKILL,
	}
	if output, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("%w\n%s", err, tail(output))
	}
	return nil
}

func tail(output []byte) []byte { return output[max(0, len(output)-4096):] }
