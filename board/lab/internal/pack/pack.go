// Package pack builds mbmsd's Debian packages and tarballs. The same commit,
// version and Go release give the same bytes.
package pack

import (
	"context"
	"crypto/sha256"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"

	"mbmsd/board/lab/internal/manual"
)

// Arch is a processor to build for.
type Arch struct {
	Name, Debian string
	goEnv        []string
	daemonLimit  int // bytes; none if zero
}

// The processors.
var (
	ARMv7 = Arch{"armv7", "armhf", []string{"GOARCH=arm", "GOARM=7"}, 9 << 20} // a handset's flash
	ARM64 = Arch{"arm64", "arm64", []string{"GOARCH=arm64", "GOARM64=v8.0"}, 0}
	AMD64 = Arch{"amd64", "amd64", []string{"GOARCH=amd64", "GOAMD64=v1"}, 0}
)

// Options say what to build.
type Options struct {
	Source Source
	Arches []Arch
	Dir    string         // gets the results
	Lab    manual.Program // mbmslab's own command line
	Out    io.Writer      // is told of each result
}

// Build makes a package and a tarball for each processor, and SHA256SUMS.
func Build(ctx context.Context, o Options) error {
	common, err := o.Source.commonFiles(ctx, o.Lab)
	if err != nil {
		return err
	}
	if err := os.MkdirAll(o.Dir, 0o755); err != nil {
		return err
	}
	var sums []byte
	for _, arch := range o.Arches {
		programs, err := o.programs(ctx, arch)
		if err != nil {
			return err
		}
		files := slices.Concat(programs, common)
		for _, result := range []struct {
			name string
			make func(context.Context, Arch, []file) ([]byte, error)
		}{{o.Source.DebName(arch), o.Source.deb}, {o.Source.tarName(arch) + ".tar.gz", o.Source.tarball}} {
			data, err := result.make(ctx, arch, files)
			if err == nil {
				err = os.WriteFile(filepath.Join(o.Dir, result.name), data, 0o644)
			}
			if err != nil {
				return fmt.Errorf("make %s: %w", result.name, err)
			}
			sums = fmt.Appendf(sums, "%x  %s\n", sha256.Sum256(data), result.name)
			fmt.Fprintf(o.Out, "%s: %s\n", arch.Name, filepath.Join(o.Dir, result.name))
		}
	}
	return os.WriteFile(filepath.Join(o.Dir, "SHA256SUMS"), sums, 0o644)
}

// programs builds the three static binaries, and leaves them in a folder of Dir too.
func (o Options) programs(ctx context.Context, arch Arch) (files []file, err error) {
	dir, err := filepath.Abs(filepath.Join(o.Dir, arch.Name))
	if err != nil {
		return nil, err
	}
	args := []string{"build", "-o", dir + "/", "-ldflags=-s -w -X mbmsd/agent/internal/version.stamped=" + o.Source.Version}
	args = append(args, "./agent/cmd/mbmsd", "./agent/cmd/mbmsctl", "./board/lab/cmd/mbmslab")
	if _, err := o.Source.goTool(ctx, append([]string{"GOOS=linux"}, arch.goEnv...), args...); err != nil {
		return nil, err
	}
	for _, name := range []string{"mbmsd", "mbmsctl", "mbmslab"} {
		data, err := os.ReadFile(filepath.Join(dir, name))
		if err != nil {
			return nil, err
		}
		files = append(files, file{"/usr/bin/" + name, data})
	}
	return files, arch.checkSize(len(files[0].data), o.Out)
}

func (a Arch) checkSize(daemon int, out io.Writer) error {
	fmt.Fprintf(out, "%s: mbmsd is %.2f MiB\n", a.Name, float64(daemon)/(1<<20))
	if a.daemonLimit > 0 && daemon > a.daemonLimit {
		return fmt.Errorf("the %s daemon has %d bytes: want at most %d", a.Name, daemon, a.daemonLimit)
	}
	return nil
}
