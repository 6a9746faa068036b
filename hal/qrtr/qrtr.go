// Package qrtr opens sockets of the Qualcomm IPC router (AF_QIPCRTR), over
// which Linux reaches a modem inside the SoC, and speaks to its name service.
//
// The socket calls have not been run on a kernel that has QRTR.
package qrtr

import (
	"encoding/binary"
	"fmt"
)

// ControlPort is where a node's name service listens.
const ControlPort = 0xFFFFFFFE

// Addr is a port on a node, which is one processor of the SoC.
type Addr struct{ Node, Port uint32 }

// Socket is a datagram socket. Close makes a waiting ReadFrom fail.
type Socket interface {
	ReadFrom(p []byte) (int, Addr, error)
	WriteTo(p []byte, to Addr) error
	// NameService gives the address that takes a Lookup.
	NameService() Addr
	Close() error
}

// Command is the type of a name service packet.
type Command uint32

// A Lookup is answered by a NewServer for each match and then by one whose
// other fields are zero. NewServer and ServerGone go on coming as things change.
const (
	NewServer  Command = 4
	ServerGone Command = 5
	Lookup     Command = 10
)

// Control is a name service packet.
type Control struct {
	Command  Command
	Service  uint32
	Instance uint32 // in a Lookup, 0 matches all
	Server   Addr
}

const controlSize = 20

// Bytes gives the packet.
func (c Control) Bytes() (b []byte) {
	for _, field := range [...]uint32{uint32(c.Command), c.Service, c.Instance, c.Server.Node, c.Server.Port} {
		b = binary.LittleEndian.AppendUint32(b, field)
	}
	return b
}

// ParseControl reads a datagram that came from a ControlPort.
func ParseControl(b []byte) (Control, error) {
	if len(b) < controlSize {
		return Control{}, fmt.Errorf("QRTR control packet of %d bytes: want %d", len(b), controlSize)
	}
	field := func(i int) uint32 { return binary.LittleEndian.Uint32(b[4*i:]) }
	return Control{Command(field(0)), field(1), field(2), Addr{field(3), field(4)}}, nil
}
