package board

import (
	"bytes"
	"embed"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path"
	"strings"

	"github.com/pelletier/go-toml/v2"

	"mbmsd/hal/usb"
)

// Limits of a profile folder.
const (
	maxProfileFiles = 256
	maxProfileBytes = 64 << 10
)

//go:embed profiles/*.toml
var builtIn embed.FS

// Catalog holds the known modems and boards.
type Catalog struct {
	Modems map[usb.ID]ModemProfile
	Boards map[string]Profile
}

// LoadCatalog gives the built-in profiles and, unless dir is empty, those in its
// *.toml files, which replace built-in ones of the same USB id or board name.
func LoadCatalog(dir string) (Catalog, error) {
	catalog, err := readFolder(builtIn, "profiles")
	if err != nil || dir == "" {
		return catalog, err
	}
	own, err := readFolder(os.DirFS(dir), ".")
	if err != nil {
		return Catalog{}, fmt.Errorf("load profiles from %s: %w", dir, err)
	}
	maps.Copy(catalog.Modems, own.Modems)
	maps.Copy(catalog.Boards, own.Boards)
	return catalog, nil
}

func readFolder(fsys fs.FS, dir string) (Catalog, error) {
	entries, err := fs.ReadDir(fsys, dir)
	if err != nil {
		return Catalog{}, err
	}
	if len(entries) > maxProfileFiles {
		return Catalog{}, fmt.Errorf("%d files: want at most %d", len(entries), maxProfileFiles)
	}
	catalog := Catalog{Modems: map[usb.ID]ModemProfile{}, Boards: map[string]Profile{}}
	for _, entry := range entries {
		if name := entry.Name(); path.Ext(name) == ".toml" && !strings.HasPrefix(name, ".") {
			if err := catalog.addFile(fsys, path.Join(dir, name)); err != nil {
				return Catalog{}, fmt.Errorf("%s: %w", name, err)
			}
		}
	}
	return catalog, nil
}

func (c Catalog) addFile(fsys fs.FS, name string) error {
	info, err := fs.Stat(fsys, name)
	if err != nil {
		return err
	}
	if !info.Mode().IsRegular() || info.Size() > maxProfileBytes {
		return fmt.Errorf("want a regular file of at most %d bytes", maxProfileBytes)
	}
	text, err := fs.ReadFile(fsys, name)
	if err != nil {
		return err
	}
	return c.add(text)
}

func (c Catalog) add(text []byte) error {
	var file struct {
		Modems []ModemProfile `toml:"modem"`
		Boards []boardEntry   `toml:"board"`
	}
	if err := toml.NewDecoder(bytes.NewReader(text)).DisallowUnknownFields().Decode(&file); err != nil {
		return withLine(err)
	}
	for _, m := range file.Modems {
		if err := m.validate(); err != nil {
			return fmt.Errorf("modem %.64q: %w", m.Name, err)
		}
		if other, taken := c.Modems[m.USB]; taken {
			return fmt.Errorf("modem %.64q: %s belongs to %.64q already", m.Name, m.USB, other.Name)
		}
		c.Modems[m.USB] = m
	}
	for _, entry := range file.Boards {
		b, err := entry.profile()
		if err != nil {
			return fmt.Errorf("board %.64q: %w", entry.Name, err)
		}
		if _, taken := c.Boards[b.Name]; taken {
			return fmt.Errorf("board %.64q is defined twice", b.Name)
		}
		c.Boards[b.Name] = b
	}
	return nil
}

// withLine adds the place, which go-toml's own messages leave out.
func withLine(err error) error {
	if unknown, ok := errors.AsType[*toml.StrictMissingError](err); ok {
		first := &unknown.Errors[0]
		line, _ := first.Position()
		return fmt.Errorf("line %d: unknown key %.64q", line, strings.Join(first.Key(), "."))
	}
	if bad, ok := errors.AsType[*toml.DecodeError](err); ok {
		line, _ := bad.Position()
		return fmt.Errorf("line %d: %w", line, err)
	}
	return err
}
