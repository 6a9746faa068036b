package tap

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math"
	"os"
	"syscall"

	"golang.org/x/sys/unix"

	"mbmsd/modem/tap/internal/maclte"
)

// lookBack is how much of what a file already holds is searched for the MCCH, in octets.
const lookBack = 1 << 20

// capture is the feed from a MAC-LTE pcap.
type capture struct {
	path    string
	decoder *decoder
	scanner maclte.Scanner
	stale   int64 // how much of the next file to be opened is from before our time
}

func newCapture(path string, d *decoder) *capture {
	c := &capture{path: path, decoder: d}
	if info, err := os.Stat(path); err == nil {
		c.stale = info.Size()
	}
	return c
}

func (c *capture) read(ctx context.Context, opened func()) error {
	err := c.follow(ctx, opened)
	if c.stale = math.MaxInt64; errors.Is(err, errReplaced) || errors.Is(err, fs.ErrNotExist) {
		c.stale = 0
	}
	return err
}

func (c *capture) follow(ctx context.Context, opened func()) error {
	file, err := os.OpenFile(c.path, os.O_RDONLY|unix.O_NONBLOCK|unix.O_NOCTTY, 0)
	if err != nil {
		return err
	}
	defer file.Close()
	info, err := file.Stat()
	if err != nil {
		return err
	}
	if !info.Mode().IsRegular() && info.Mode().Type() != fs.ModeNamedPipe {
		return fmt.Errorf("open %s: neither a file nor a named pipe", c.path)
	}
	w, err := watch(ctx, c.path, info)
	if err != nil {
		return err
	}
	defer w.stop()
	opened()
	if info.Mode().IsRegular() {
		err = c.followFile(w, file, min(c.stale, info.Size()))
	} else {
		err = c.followPipe(w.ctx, file)
	}
	if w.ctx.Err() != nil {
		return context.Cause(w.ctx)
	}
	return err
}

func (c *capture) scan(data []byte, earlier bool) {
	c.scanner.Scan(data, func(pdu []byte, err error) { c.decoder.takePDU(pdu, err, earlier) })
}

func (c *capture) followFile(w *watcher, file *os.File, stale int64) error {
	g := &growing{file: file, watcher: w, offset: max(0, stale-lookBack), restarted: func() { c.scanner.Restart(false) }}
	c.scanner.Restart(g.offset > 0)
	earlier := io.NewSectionReader(file, g.offset, stale-g.offset)
	err := pump(w.ctx, earlier, captureRate, func(data []byte) {
		g.advance(data)
		c.scan(data, true)
	})
	if !errors.Is(err, io.EOF) {
		return err
	}
	return pump(w.ctx, g, captureRate, func(data []byte) { c.scan(data, false) })
}

// growing reads a file that is being written, and waits at its end.
type growing struct {
	file      *os.File
	watcher   *watcher
	restarted func() // the file was truncated, and is read again from its start
	offset    int64
	last      []byte // what came just before offset
}

// overlap is how much is read twice, in octets, to notice a file that was
// truncated and has grown again.
const overlap = 4096

// Read wants a buffer larger than overlap.
func (g *growing) Read(b []byte) (int, error) {
	for {
		n, err := g.file.ReadAt(b, g.offset-int64(len(g.last)))
		if err != nil && !errors.Is(err, io.EOF) {
			return 0, err
		}
		fresh, intact := bytes.CutPrefix(b[:n], g.last)
		switch {
		case !intact:
			g.offset, g.last = 0, g.last[:0]
			g.restarted()
		case len(fresh) > 0:
			g.advance(fresh)
			return copy(b, fresh), nil
		default:
			select {
			case <-g.watcher.written:
			case <-g.watcher.ctx.Done():
				return 0, g.watcher.ctx.Err()
			}
		}
	}
}

func (g *growing) advance(data []byte) {
	g.offset += int64(len(data))
	g.last = append(g.last, data[max(0, len(data)-overlap):]...)
	g.last = g.last[:copy(g.last, g.last[max(0, len(g.last)-overlap):])]
}

func (c *capture) followPipe(ctx context.Context, file *os.File) error {
	raw, err := file.SyscallConn()
	if err != nil {
		return err
	}
	defer context.AfterFunc(ctx, func() { _ = file.Close() })()
	c.scanner.Restart(false)
	return pump(ctx, pipe{raw, func() { c.scanner.Restart(false) }}, captureRate, func(data []byte) { c.scan(data, false) })
}

// pipe reads a named pipe from one writer after another. It stays open between
// them, so that none is refused or killed by SIGPIPE.
type pipe struct {
	raw      syscall.RawConn
	deserted func() // there is no writer
}

func (p pipe) Read(b []byte) (n int, err error) {
	waitErr := p.raw.Read(func(fd uintptr) (done bool) {
		if n, err = unix.Read(int(fd), b); n == 0 {
			p.deserted() // Go's poller is edge-triggered, so this does not spin
		}
		return n != 0 && !errors.Is(err, unix.EAGAIN)
	})
	if waitErr != nil {
		return 0, waitErr
	}
	return max(n, 0), err
}
