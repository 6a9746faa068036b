package qmux

import (
	"io"
	"slices"
)

// readSize is the most that cdc-wdm hands over at once.
const readSize = 4096

// Scanner cuts a byte stream into frames, and finds its footing again after noise.
type Scanner struct {
	source   io.Reader
	buffer   []byte
	skipping bool // inside noise that has been reported
}

// NewScanner reads frames from source.
func NewScanner(source io.Reader) *Scanner { return &Scanner{source: source} }

// Next gives the next frame. Each stretch of noise gives one error that wraps
// ErrMalformed, after which reading may go on. Other errors are the source's.
func (s *Scanner) Next() (Frame, error) {
	for {
		size, err := frameSize(s.buffer)
		if err == nil && (size == 0 || size > len(s.buffer)) {
			if err := s.fill(); err != nil {
				return Frame{}, err
			}
			continue
		}
		if err == nil {
			var f Frame
			if f, err = Parse(s.buffer[:size]); err == nil {
				s.buffer, s.skipping = s.buffer[size:], false
				return f, nil
			}
		}
		// Skip only to the next marker: a frame that was cut short has good ones inside it.
		s.buffer = s.buffer[1:]
		for len(s.buffer) > 0 && s.buffer[0] != marker {
			s.buffer = s.buffer[1:]
		}
		if !s.skipping {
			s.skipping = true
			return Frame{}, err
		}
	}
}

func (s *Scanner) fill() error {
	if cap(s.buffer)-len(s.buffer) < readSize/8 {
		s.buffer = slices.Grow(s.buffer, readSize)
	}
	n, err := s.source.Read(s.buffer[len(s.buffer):cap(s.buffer)])
	s.buffer = s.buffer[:len(s.buffer)+n]
	if n > 0 {
		return nil
	}
	return err
}
