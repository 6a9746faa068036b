package trace

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"time"
)

// olderSuffix ends the name of the file that holds the earlier records.
const olderSuffix = ".1"

// writer masks records and keeps the latest in two files. It belongs to one goroutine.
type writer struct {
	Options
	masker *masker
	driver driverState

	file    *os.File // nil if a new one could not be made
	size    int64    // of its whole blocks
	fresh   bool     // it has no record yet
	gap     uint64   // records lost since the last one written
	failure error    // of the latest write
}

// open makes the present file, if any, the older one, and begins another.
func (w *writer) open() (err error) {
	w.fresh, w.size = true, 0
	if err = errors.Join(replaceable(w.Path), replaceable(w.Path+olderSuffix)); err == nil {
		err = os.Rename(w.Path, w.Path+olderSuffix)
	}
	if err == nil || errors.Is(err, fs.ErrNotExist) {
		w.file, err = os.OpenFile(w.Path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	}
	if err == nil {
		if err = w.put(appendHead(nil, w.Comment)); err != nil {
			_ = w.close()
			_ = os.Remove(w.Path) // or the next attempt would put it in place of the older file
		}
	}
	if err != nil {
		return fmt.Errorf("trace to %s: %w", w.Path, err)
	}
	return nil
}

// replaceable keeps a mistyped path from costing a file that is no capture.
func replaceable(path string) error {
	info, err := os.Lstat(path)
	if err != nil {
		return nil // nothing is there, or making the file will say what is wrong
	}
	if !info.Mode().IsRegular() {
		return fmt.Errorf("%s is not a regular file", path)
	}
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer file.Close()
	magic := make([]byte, 4)
	if n, _ := file.Read(magic); n > 0 && le.Uint32(magic) != sectionBlock {
		return fmt.Errorf("%s is there already, and is not a capture", path)
	}
	return nil
}

// put leaves only whole blocks in the file, even on a full disk.
func (w *writer) put(blocks []byte) error {
	if _, err := w.file.WriteAt(blocks, w.size); err != nil {
		_ = w.file.Truncate(w.size) // failing that, the next block overwrites the rest
		return err
	}
	w.size += int64(len(blocks))
	return nil
}

// write reports whether the record reached the file.
func (w *writer) write(r Record) bool {
	r.Dropped += w.gap
	w.gap = r.Dropped + 1
	if r.note != nil {
		defer w.driver.follow(r.note)
	}
	block := w.encode(r)
	if int64(len(block)) > w.MaxSize/4 {
		return false
	}
	err := w.store(block, r.Time)
	if (err == nil) != (w.failure == nil) && w.Trouble != nil {
		w.Trouble(err)
	}
	if w.failure = err; err == nil {
		w.gap = 0
	}
	return err == nil
}

func (w *writer) store(block []byte, at time.Time) error {
	if w.file == nil || w.size+int64(len(block)) > w.MaxSize/2 {
		_ = w.close() // the new file's fate is what counts
		if err := w.open(); err != nil {
			return err
		}
	}
	if w.fresh && w.driver.setup != nil {
		resume := w.encode(Record{Time: at, Kind: Driver, Outgoing: true, note: &Note{Step: Resume, Setup: w.driver.setup, Interest: w.driver.interest}})
		if w.size+int64(len(resume)+len(block)) <= w.MaxSize/2 {
			block = append(resume, block...)
		}
	}
	if err := w.put(block); err != nil {
		return fmt.Errorf("trace: %w", err)
	}
	w.fresh = false
	return nil
}

func (w *writer) encode(r Record) []byte {
	if r.note != nil {
		r.Data, _ = json.Marshal(r.note) // its types cannot fail
		w.masker.setup = cmp.Or(r.note.Setup, w.masker.setup)
	}
	w.masker.setup = cmp.Or(w.masker.setup, w.driver.setup)
	w.masker.mask(r)
	return appendPacket(nil, r)
}

func (w *writer) close() error {
	if w.file == nil {
		return w.failure
	}
	defer func() { w.file = nil }()
	return errors.Join(w.failure, w.file.Close())
}
