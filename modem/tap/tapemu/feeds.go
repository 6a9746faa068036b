package tapemu

import (
	"context"
	"encoding/binary"
	"io"
	"slices"
	"sync"

	"mbmsd/modem/tap/internal/diag"
	"mbmsd/modem/tap/internal/encode"
	"mbmsd/modem/tap/internal/mch"
)

// rlcSize is small, so that an MCCH of a few bearers needs reassembly.
const rlcSize = 24

// WriteCapture writes a MAC-LTE pcap, until ctx ends or writing fails.
func (c *Cell) WriteCapture(ctx context.Context, w io.Writer) error {
	out, number := encode.CaptureHeader(), uint8(0)
	return c.broadcast(ctx, func() bool { return true }, func(p period) error {
		for _, message := range p.mcchs {
			for _, segment := range encode.RLC(message, rlcSize, &number) {
				out = append(out, encode.Record(encode.PDU(mch.MCCH, segment))...)
			}
		}
		for _, pdu := range p.schedules {
			out = append(out, encode.Record(pdu)...)
		}
		_, err := w.Write(out)
		out = out[:0]
		return err
	})
}

// ServeDiag is a diagnostic port, until reading from it fails. It sends only
// the logs that the host has enabled; that setting outlives the call.
func (c *Cell) ServeDiag(port io.ReadWriter) {
	var writing sync.Mutex
	send := func(packet []byte) {
		writing.Lock()
		defer writing.Unlock()
		_, _ = port.Write(diag.Frame(packet)) // reading fails too
	}
	ctx, stop := context.WithCancel(context.Background())
	var logging sync.WaitGroup
	defer logging.Wait()
	defer stop()
	logging.Go(func() {
		_ = c.broadcast(ctx, c.Logging, func(p period) error {
			c.log(diag.LogRRC, p.mcchs, encode.LogRRC, send)
			c.log(diag.LogMAC, p.schedules, encode.LogMAC, send)
			return nil
		})
	})
	var scanner diag.Scanner
	for buffer := make([]byte, 1024); ; {
		n, err := port.Read(buffer)
		if err != nil {
			return
		}
		scanner.Scan(buffer[:n], func(packet []byte, err error) {
			if err == nil && c.obey(packet) {
				send(packet) // the tap reads no more of an answer than its first octet
			}
		})
	}
}

func (c *Cell) log(code diag.Code, messages [][]byte, wrap func([]byte) []byte, send func([]byte)) {
	for _, message := range messages {
		if c.logs(code) {
			send(wrap(message))
		}
	}
}

func (c *Cell) obey(packet []byte) (known bool) {
	const maskAt = 16
	word := func(i int) uint32 { return binary.LittleEndian.Uint32(packet[4*i:]) }
	c.mu.Lock()
	defer c.mu.Unlock()
	switch {
	case len(packet) < 8 || word(0) != diag.CommandLogConfig:
		return false
	case word(1) == diag.OperationOff:
		c.mask = nil
	case word(1) == diag.OperationSetMask && len(packet) >= maskAt && word(2) == diag.EquipmentLTE:
		c.mask = slices.Clone(packet[maskAt:])
	default:
		return false
	}
	return true
}

func (c *Cell) logs(code diag.Code) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return code.Item()/8 < len(c.mask) && c.mask[code.Item()/8]>>(code.Item()%8)&1 == 1
}

// Logging reports whether the host has enabled a log that the tap needs.
func (c *Cell) Logging() bool { return c.logs(diag.LogMAC) || c.logs(diag.LogRRC) }

// Restart forgets which logs are enabled, as a modem does that boots.
func (c *Cell) Restart() { c.obey(diag.LogsOff()) }
