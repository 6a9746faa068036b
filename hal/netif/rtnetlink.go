package netif

import (
	"encoding/binary"
	"errors"
	"net/netip"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// This package builds its few messages with nl, because the library's
// high-level API knows every kind of link and route and costs 220 KB of flash.

// dumpAttempts limits how often a listing is begun.
const dumpAttempts = 5

// ask sends the kernel one message, a header and its attributes, and gives the replies.
func ask(kind, flags int, parts ...nl.NetlinkRequestData) ([][]byte, error) {
	request := nl.NewNetlinkRequest(kind, flags)
	request.Data = parts
	return request.Execute(unix.NETLINK_ROUTE, 0)
}

// get asks for one object.
func get(kind int, parts ...nl.NetlinkRequestData) ([]byte, error) {
	replies, err := ask(kind, 0, parts...)
	if err != nil {
		return nil, err
	}
	if len(replies) == 0 {
		return nil, errors.New("the kernel's reply is empty")
	}
	return replies[0], nil
}

// dump asks for a listing, and again if a concurrent change spoiled it.
func dump(kind int, header nl.NetlinkRequestData) (replies [][]byte, err error) {
	for range dumpAttempts {
		if replies, err = ask(kind, unix.NLM_F_DUMP, header); !errors.Is(err, nl.ErrDumpInterrupted) {
			break
		}
	}
	return replies, err
}

// command asks for a change and waits until it is made.
func command(kind, flags int, parts ...nl.NetlinkRequestData) error {
	_, err := ask(kind, flags|unix.NLM_F_ACK, parts...)
	return err
}

// attributes is what follows the header of a reply.
type attributes []byte

func (a attributes) Len() int          { return len(a) }
func (a attributes) Serialize() []byte { return a }

// value gives nil for an attribute that is absent.
func (a attributes) value(kind uint16) []byte {
	all, _ := nl.ParseRouteAttr(a)
	for _, attr := range all {
		if attr.Attr.Type == kind {
			return attr.Value
		}
	}
	return nil
}

// number gives 0 for an attribute that is absent.
func (a attributes) number(kind uint16) int {
	if value := a.value(kind); len(value) == 4 {
		return int(binary.NativeEndian.Uint32(value))
	}
	return 0
}

func (a attributes) addr(kind uint16) netip.Addr { return toAddr(a.value(kind)) }

func numberAttr(kind, value int) *nl.RtAttr { return nl.NewRtAttr(kind, nl.Uint32Attr(uint32(value))) }

func toAddr(octets []byte) netip.Addr {
	addr, _ := netip.AddrFromSlice(octets)
	return addr.Unmap()
}
