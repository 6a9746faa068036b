package armboard

import (
	"io"
	"sync/atomic"
)

// cable joins a stream that stays to one that comes and goes. While there is
// none, what the first one says is lost.
type cable struct {
	fixed io.ReadWriter
	loose atomic.Pointer[io.ReadWriteCloser]
}

func newCable(fixed io.ReadWriter) *cable {
	c := &cable{fixed: fixed}
	go func() { _, _ = io.Copy(c, fixed) }()
	return c
}

func (c *cable) Write(data []byte) (int, error) {
	if end := c.loose.Load(); end != nil {
		_, _ = (*end).Write(data) // it may be on its way out
	}
	return len(data), nil
}

func (c *cable) plug(end io.ReadWriteCloser) {
	c.loose.Store(&end)
	go func() { _, _ = io.Copy(c.fixed, struct{ io.Reader }{end}) }() // no splice, which would hold up Close
}

func (c *cable) unplug() {
	if end := c.loose.Swap(nil); end != nil {
		_ = (*end).Close()
	}
}
