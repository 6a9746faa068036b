// Package store keeps the core's state in one file, which is whole or absent
// whenever the process is killed or the power fails.
package store

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"mbmsd/agent/internal/core"
	"mbmsd/agent/mcptt"
)

// MaxSize bounds the state file, in octets.
const MaxSize = 8 << 20

// Store is one user's state file. It is not safe for concurrent use.
type Store struct {
	path   string
	user   mcptt.URI
	onDisk []byte
}

// New names the state file in a folder. It touches nothing.
func New(dir string, user mcptt.URI) *Store {
	s := &Store{path: filepath.Join(dir, "state.json"), user: user.Canonical()}
	s.onDisk, _ = encode(s.user, core.Stored{}) // no file stands for no state
	return s
}

// Load gives the stored state, with its secrets locked. A file that cannot be
// used is set aside; the state is then empty, and the error says where it went.
func (s *Store) Load() (core.Stored, error) {
	data, err := s.read()
	if errors.Is(err, fs.ErrNotExist) {
		return core.Stored{}, nil
	}
	var stored core.Stored
	if err == nil {
		stored, err = decode(s.user, data)
	}
	if err != nil {
		return core.Stored{}, fmt.Errorf("state file %s is not usable (%w); %s", s.path, err, s.setAside())
	}
	s.onDisk = data
	return stored, nil
}

func (s *Store) read() ([]byte, error) {
	file, err := os.Open(s.path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	return io.ReadAll(io.LimitReader(file, MaxSize+1))
}

// maxAside bounds the files set aside; after that the last one is replaced.
const maxAside = 8

func (s *Store) setAside() string {
	var aside string
	for n := 1; n <= maxAside; n++ {
		aside = fmt.Sprintf("%s.aside-%d", s.path, n)
		if _, err := os.Lstat(aside); err != nil {
			break
		}
	}
	if err := os.Rename(s.path, aside); err != nil {
		return "it could not be set aside: " + err.Error()
	}
	return "it was set aside as " + aside
}

// Save returns once the state is on the medium. It writes only on change.
func (s *Store) Save(stored core.Stored) error {
	data, err := encode(s.user, stored)
	if err == nil && !bytes.Equal(data, s.onDisk) {
		s.onDisk = nil // a failure may leave either version
		err = replace(s.path, data)
	}
	if err != nil {
		return fmt.Errorf("save state in %s: %w", s.path, err)
	}
	s.onDisk = data
	return nil
}

func replace(path string, data []byte) error {
	dir, draft := filepath.Dir(path), path+".new"
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	_ = os.Remove(draft) // left by a crash; if it stays, the exclusive open says so
	file, err := os.OpenFile(draft, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	if _, err = file.Write(data); err == nil {
		err = file.Sync()
	}
	if err = errors.Join(err, file.Close()); err == nil {
		err = os.Rename(draft, path)
	}
	if err != nil {
		_ = os.Remove(draft) // give a full disk its room back
		return err
	}
	return syncDir(dir)
}

func syncDir(dir string) error {
	file, err := os.Open(dir)
	if err != nil {
		return err
	}
	return errors.Join(file.Sync(), file.Close())
}
