package trace

import (
	"cmp"
	"encoding/binary"
	"net/netip"
)

// Blocks and options of pcapng (draft-ietf-opsawg-pcapng).
const (
	sectionBlock   = 0x0A0D0D0A
	interfaceBlock = 1
	packetBlock    = 6
	byteOrderMagic = 0x1A2B3C4D

	optionComment   = 1
	optionName      = 2 // of an interface
	optionDropCount = 4 // of a packet
)

// Wireshark's "exported PDU" link type puts tags before each packet, which name
// its dissector and say what lower layers would have said.
const (
	linkExportedPDU = 252

	tagDissector       = 12
	tagIPv4Source      = 20 // and the destination one above
	tagIPv6Source      = 22
	tagPortType        = 24
	tagSourcePort      = 25
	tagDestinationPort = 26
	tagProtocolColumn  = 33
	tagDirection       = 35

	portTypeUDP = 3
	sent        = 0
	received    = 1
)

// Blocks are written little-endian. Tags are always big-endian.
var le, be = binary.LittleEndian, binary.BigEndian

// dissectors names Wireshark's for each Kind. It has none for QMI.
var dissectors = [kinds]string{AT: "at", QMI: "data", SIP: "sip", Subchannel: "rtcp", Driver: "json"}

func padding(length int) int { return -length & 3 }

//go:noinline // a copy at each call costs flash
func appendPadded(b, value []byte) []byte {
	return append(append(b, value...), make([]byte, padding(len(value)))...)
}

func appendBlock(b []byte, blockType uint32, body []byte) []byte {
	size := uint32(len(body) + 12)
	return le.AppendUint32(append(le.AppendUint32(le.AppendUint32(b, blockType), size), body...), size)
}

// appendOption appends a block's only option, and the end of its options.
func appendOption(b []byte, code uint16, value []byte) []byte {
	return le.AppendUint32(appendPadded(le.AppendUint16(le.AppendUint16(b, code), uint16(len(value))), value), 0)
}

// appendHead begins a section, with an interface for each Kind.
func appendHead(b []byte, comment string) []byte {
	const major, unknownLength = 1, ^uint64(0)
	section := le.AppendUint64(le.AppendUint32(le.AppendUint32(nil, byteOrderMagic), major), unknownLength)
	b = appendBlock(b, sectionBlock, appendOption(section, optionComment, []byte(comment)))
	for kind := range kinds {
		b = appendBlock(b, interfaceBlock, appendOption(le.AppendUint64(nil, linkExportedPDU), optionName, []byte(kind.String())))
	}
	return b
}

func appendPacket(b []byte, r Record) []byte {
	packet := append(tags(r), r.Data...)
	if r.Kind == AT {
		packet = append(packet, lineEnd(r.Outgoing)...)
	}
	var body []byte
	micros := uint64(r.Time.UnixMicro())
	for _, field := range []uint32{uint32(r.Kind), uint32(micros >> 32), uint32(micros), uint32(len(packet)), uint32(len(packet))} {
		body = le.AppendUint32(body, field)
	}
	if body = appendPadded(body, packet); r.Dropped > 0 {
		body = appendOption(body, optionDropCount, le.AppendUint64(nil, r.Dropped))
	}
	return appendBlock(b, packetBlock, body)
}

func lineEnd(outgoing bool) string {
	if outgoing {
		return "\r"
	}
	return "\r\n"
}

func tags(r Record) (b []byte) {
	add := func(tag uint16, value []byte) {
		b = appendPadded(be.AppendUint16(be.AppendUint16(b, tag), uint16(len(value)+padding(len(value)))), value)
	}
	number := func(tag uint16, n uint32) { add(tag, be.AppendUint32(nil, n)) }
	add(tagDissector, []byte(dissectors[r.Kind]))
	if r.Kind == QMI {
		add(tagProtocolColumn, []byte("QMI"))
	}
	if r.Outgoing {
		number(tagDirection, sent)
	} else {
		number(tagDirection, received)
	}
	if r.to.IsValid() {
		for i, end := range []netip.AddrPort{r.from, r.to} {
			if address := cmp.Or(end.Addr(), unspecifiedLike(r.to.Addr())).Unmap(); address.Is4() {
				add(tagIPv4Source+uint16(i), address.AsSlice())
			} else {
				add(tagIPv6Source+uint16(i), address.AsSlice())
			}
		}
		number(tagPortType, portTypeUDP) // each record is a whole message, whatever carried it
		number(tagSourcePort, uint32(r.from.Port()))
		number(tagDestinationPort, uint32(r.to.Port()))
	}
	add(0, nil)
	return b
}

func unspecifiedLike(a netip.Addr) netip.Addr {
	if a.Unmap().Is4() {
		return netip.IPv4Unspecified()
	}
	return netip.IPv6Unspecified()
}
