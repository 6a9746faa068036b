package netif

import (
	"encoding/json"
	"errors"
	"io/fs"
	"os"
	"strings"
)

// Journal is the path of the file that says which link we have changed, and how,
// so that the next run can undo it. With the empty Journal, routes and the
// placeholder address are still recognised, but the former rp_filter is lost.
type Journal string

type entry struct {
	Boot   string        `json:"boot"` // an index means nothing after a reboot
	Index  int           `json:"index"`
	Filter *filterChange `json:"rp_filter,omitempty"`
}

type filterChange struct {
	From FilterMode `json:"from"`
	To   FilterMode `json:"to"`
}

// write does not sync: what the entry describes does not outlive the kernel either.
func (j Journal) write(e entry) error {
	if j == "" {
		return nil
	}
	data, err := json.Marshal(e)
	if err != nil {
		return err
	}
	draft := string(j) + ".new"
	if err := os.WriteFile(draft, data, 0o600); err != nil {
		return err
	}
	return os.Rename(draft, string(j))
}

func (j Journal) read() (e entry, ok bool) {
	data, err := os.ReadFile(string(j))
	ok = err == nil && json.Unmarshal(data, &e) == nil && e.Index > 0
	return e, ok
}

func (j Journal) clear() error {
	if err := os.Remove(string(j)); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}

// bootID is empty where /proc/sys is hidden.
func bootID() string {
	id, _ := os.ReadFile("/proc/sys/kernel/random/boot_id")
	return strings.TrimSpace(string(id))
}
