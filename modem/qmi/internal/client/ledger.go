package client

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"mbmsd/modem/qmi/internal/message"
	"mbmsd/modem/qmi/internal/qmux"
)

const (
	// recordSize is what a record is padded to. One write of it replaces the
	// last, and a kill cannot split a write within a page.
	recordSize = 1024
	// maxRecorded bounds the ids in a record. A conversation holds at most five.
	maxRecorded = 16
)

// record is what a successor needs to give back our client ids.
type record struct {
	Port  string // see portIdentity
	IDs   []message.Handle
	Asked asked          // an allocation whose reply has not been read
	Mark  message.Switch // see Client.Mark
}

type asked struct {
	Service     qmux.Service
	Transaction uint16
}

func (r *record) clear() { *r = record{Port: r.Port} }

func (r *record) remove(h message.Handle) {
	if i := slices.Index(r.IDs, h); i >= 0 {
		r.IDs = slices.Delete(r.IDs, i, i+1)
		if h.Service == qmux.NAS {
			r.Mark = message.Switch{}
		}
	}
}

// settle takes the reply to an allocation, if it is the one asked for.
func (r *record) settle(transaction uint16, h message.Handle, granted bool) {
	if r.Asked == (asked{}) || r.Asked.Transaction != transaction || (granted && r.Asked.Service != h.Service) {
		return
	}
	r.Asked = asked{}
	if granted && !slices.Contains(r.IDs, h) && len(r.IDs) < maxRecorded {
		r.IDs = append(r.IDs, h)
	}
}

// inherit reads a predecessor's record. After a reboot or a replug the modem
// has most likely restarted, so only a mark with our own trace is kept for checking.
func inherit(stored []byte, port string) record {
	var r record
	if json.Unmarshal(stored, &r) != nil || len(r.IDs) > maxRecorded {
		return record{Port: port}
	}
	if r.Port != port {
		checkable := slices.ContainsFunc(r.IDs, func(h message.Handle) bool { return h.Service == qmux.NAS })
		if !checkable || !r.Mark.On || r.Mark.Trace == message.NoTag {
			return record{Port: port}
		}
		r.Port, r.Asked = port, asked{}
	}
	return r
}

// ledger is a record and the file that mirrors it. The file is not synced:
// the page cache outlives a killed process, and a power cut restarts the modem.
type ledger struct {
	record
	file *os.File // nil if the record is in memory only
	log  *slog.Logger
}

// openLedger never fails: reception matters more than tidiness after a crash.
func openLedger(dir, device string, log *slog.Logger) *ledger {
	l := &ledger{log: log}
	if dir == "" {
		return l
	}
	name := "qmi-clients" + strings.ReplaceAll(filepath.Clean("/"+device), "/", "-") + ".json"
	if err := l.open(filepath.Join(dir, name), portIdentity(device)); errors.Is(err, unix.EWOULDBLOCK) {
		log.Debug("QMI client ids on record belong to a running program", "device", device)
	} else if err != nil {
		l.warn(err)
	}
	return l
}

func (l *ledger) open(path, port string) error {
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return err
	}
	file, err := os.OpenFile(path, os.O_RDWR|os.O_CREATE|unix.O_NOFOLLOW, 0o600)
	if err != nil {
		return err
	}
	// The lock keeps a probe from reclaiming the ids of a running daemon.
	if err := unix.Flock(int(file.Fd()), unix.LOCK_EX|unix.LOCK_NB); err != nil {
		return errors.Join(err, file.Close())
	}
	stored, err := io.ReadAll(io.LimitReader(file, recordSize))
	l.file, l.record = file, inherit(stored, port)
	return err
}

func (l *ledger) update(edit func(*record)) {
	edit(&l.record)
	if l.file == nil {
		return
	}
	text, err := json.Marshal(l.record)
	if err == nil {
		_, err = l.file.WriteAt(append(text, bytes.Repeat([]byte{' '}, max(recordSize-len(text), 0))...), 0)
	}
	if err != nil { // an outdated record is worse than none
		l.warn(errors.Join(err, l.file.Truncate(0), l.close()))
	}
}

func (l *ledger) warn(err error) {
	l.log.Warn("cannot record QMI client ids; a crash will leak them until the modem restarts", "error", err)
}

func (l *ledger) close() error {
	file := l.file
	if l.file = nil; file == nil {
		return nil
	}
	return file.Close()
}

// portIdentity changes when the host reboots or the device node is made anew.
func portIdentity(device string) string {
	boot, _ := os.ReadFile("/proc/sys/kernel/random/boot_id") // the node's age alone nearly tells
	var node unix.Stat_t
	_ = unix.Stat(device, &node) // if it has just gone, so has the modem
	return fmt.Sprintf("%s %d %d %d", bytes.TrimSpace(boot), node.Rdev, node.Ino, node.Ctim.Nano())
}
