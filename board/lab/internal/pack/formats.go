package pack

import (
	"archive/tar"
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
)

// nfpm is run by version, which keeps its many dependencies out of go.mod.
const nfpm = "github.com/goreleaser/nfpm/v2/cmd/nfpm@v2.48.0"

// DebName gives the file name of a processor's package.
func (s Source) DebName(arch Arch) string { return "mbmsd_" + s.Version + "_" + arch.Debian + ".deb" }

func (s Source) tarName(arch Arch) string { return "mbmsd-" + s.Version + "-linux-" + arch.Name }

// tarball has no entries for folders, so unpacking it over / leaves their modes and links alone.
func (s Source) tarball(_ context.Context, arch Arch, files []file) ([]byte, error) {
	var out bytes.Buffer
	w := tar.NewWriter(&out)
	for _, f := range files {
		header := &tar.Header{Name: s.tarName(arch) + f.path, Size: int64(len(f.data)), Mode: int64(f.mode()), ModTime: s.Time}
		if err := w.WriteHeader(header); err != nil {
			return nil, err
		}
		if _, err := w.Write(f.data); err != nil {
			return nil, err
		}
	}
	err := w.Close()
	return compressed(out.Bytes()), err
}

type object = map[string]any

func (s Source) deb(ctx context.Context, arch Arch, files []file) ([]byte, error) {
	stage, err := os.MkdirTemp("", "mbmsd-deb")
	if err != nil {
		return nil, err
	}
	defer os.RemoveAll(stage)
	var contents []object
	for i, f := range files {
		staged := filepath.Join(stage, strconv.Itoa(i))
		if err := os.WriteFile(staged, f.data, 0o600); err != nil {
			return nil, err
		}
		entry := object{"src": staged, "dst": f.path, "file_info": object{"mode": f.mode()}}
		if strings.HasPrefix(f.path, "/etc/") {
			entry["type"] = "config|noreplace"
		}
		contents = append(contents, entry)
	}
	config, result := filepath.Join(stage, "nfpm.yaml"), filepath.Join(stage, "mbmsd.deb")
	text, err := json.Marshal(s.control(arch, contents)) // JSON is YAML
	if err == nil {
		err = os.WriteFile(config, text, 0o600)
	}
	if err == nil {
		_, err = s.goTool(ctx, []string{fmt.Sprint("SOURCE_DATE_EPOCH=", s.Time.Unix())}, "run", nfpm, "package", "--config", config, "--target", result)
	}
	if err != nil {
		return nil, err
	}
	return os.ReadFile(result)
}

func (s Source) control(arch Arch, contents []object) object {
	return object{
		"name": "mbmsd", "version": s.Version, "version_schema": "none", "section": "net", "priority": "optional",
		"arch": arch.Debian, "maintainer": "The mbmsd project",
		"description": "MBMS reception for MCPTT handsets and routers\n" +
			"Has an LTE modem receive broadcast group calls, hands their voice to the call\n" +
			"client, and keeps the MCPTT server told whether the device can hear.",
		"contents": contents,
		"scripts":  object{"postinstall": "systemd/debian/postinst", "preremove": "systemd/debian/prerm", "postremove": "systemd/debian/postrm"},
	}
}
