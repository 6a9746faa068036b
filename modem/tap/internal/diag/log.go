package diag

import (
	"errors"
	"fmt"
)

// Content is what one packet holds for the tap. It lasts until the next is read.
type Content struct {
	MCCH   []byte   // an MCCH-Message, or nil
	Blocks [][]byte // MCH MAC PDUs without their SDUs
}

// VersionError tells of a log in a layout that is not known.
type VersionError struct {
	Code      Code
	Version   uint8
	Subpacket bool // it is the version of a subpacket
}

// Name gives the log and the version in a few characters.
func (e VersionError) Name() string {
	part := ""
	if e.Subpacket {
		part = " subpacket"
	}
	return fmt.Sprintf("0x%04X%s v%d (0x%02X)", uint16(e.Code), part, e.Version, e.Version)
}

func (e VersionError) Error() string { return "log " + e.Name() + " has an unknown layout" }

var errCut = errors.New("diagnostic log is shorter than it says")

// Reader reads log packets, in order. The zero value is ready.
type Reader struct {
	joined   []byte // the segments of an MCCH message so far
	segments uint8  // how many; 0 between messages
}

// Read gives nothing, and no error, for a packet that is of no interest.
func (r *Reader) Read(packet []byte) (c Content, err error) {
	const prefixSize, codeAt, headerSize = 8, 6, 16
	if len(packet) > prefixSize && packet[0] == commandMultiSIM {
		packet = packet[prefixSize:]
	}
	if len(packet) == 0 || packet[0] != CommandLog {
		return c, nil
	}
	if len(packet) <= headerSize {
		return c, errCut
	}
	switch body := packet[headerSize:]; Code(le.Uint16(packet[codeAt:])) {
	case LogMAC:
		c.Blocks, err = readMAC(body)
	case LogRRC:
		c.MCCH, err = r.readRRC(body)
	}
	return c, err
}

// RNTIMBMS marks a block of the MCH. That firmware logs such blocks is UNCONFIRMED.
const RNTIMBMS = 8

func readMAC(body []byte) (blocks [][]byte, err error) {
	const headerSize, transportBlocks = 4, 7 // the log's header and a subpacket's are equally long
	if body[0] != 1 {
		return nil, VersionError{Code: LogMAC, Version: body[0]}
	}
	if len(body) < headerSize {
		return nil, errCut
	}
	rest := body[headerSize:]
	for range body[1] {
		if len(rest) < headerSize {
			return nil, errCut
		}
		size := int(le.Uint16(rest[2:]))
		if size < headerSize || size > len(rest) {
			return nil, errCut
		}
		if rest[0] == transportBlocks {
			if blocks, err = appendSamples(blocks, rest[1], rest[headerSize:size]); err != nil {
				return nil, err
			}
		}
		rest = rest[size:]
	}
	return blocks, nil
}

// appendSamples leaves each sample's PMCH id unread, since nobody has shown how
// it divides into area and PMCH.
func appendSamples(blocks [][]byte, version uint8, b []byte) ([][]byte, error) {
	rntiAt, headerSize := 2, 12
	switch version {
	case 1, 2, 3:
	case 4: // begins with the subscription and the cell
		rntiAt, headerSize = rntiAt+2, headerSize+2
	default:
		return nil, VersionError{Code: LogMAC, Version: version, Subpacket: true}
	}
	if len(b) == 0 {
		return nil, errCut
	}
	count, b := b[0], b[1:]
	for range count {
		if len(b) < headerSize {
			return nil, errCut
		}
		end := headerSize + int(b[headerSize-1])
		if end > len(b) {
			return nil, errCut
		}
		if b[rntiAt] == RNTIMBMS {
			blocks = append(blocks, b[headerSize:end])
		}
		b = b[end:]
	}
	return blocks, nil
}

// rrcLayout places the fields of LogRRC, counting from its version octet.
type rrcLayout struct {
	channelAt, lengthAt, size int
	mcch                      uint8 // the channel's number for the MCCH
}

func rrcLayoutOf(version uint8) (layout rrcLayout, known bool) {
	switch version {
	case 2, 3, 4:
		return rrcLayout{10, 11, 13, 3}, true
	case 6, 7:
		return rrcLayout{10, 15, 17, 3}, true
	case 8, 13, 22:
		return rrcLayout{12, 17, 19, 3}, true
	case 9, 12:
		return rrcLayout{12, 17, 19, 10}, true
	case 14, 15, 16, 20, 24:
		return rrcLayout{12, 17, 19, 4}, true
	case 19:
		return rrcLayout{12, 17, 19, 6}, true
	case 25:
		return rrcLayout{14, 19, 21, 4}, true
	case 26, 27, 29:
		return rrcLayout{14, 19, 21, 6}, true
	case 30, 31:
		return rrcLayout{14, 19, 24, 6}, true
	}
	return layout, false
}

func (r *Reader) readRRC(body []byte) ([]byte, error) {
	const segmentAt = 23
	layout, known := rrcLayoutOf(body[0])
	switch {
	case !known:
		return nil, VersionError{Code: LogRRC, Version: body[0]}
	case len(body) < layout.size:
		return nil, errCut
	case body[layout.channelAt] != layout.mcch:
		return nil, nil
	}
	end := layout.size + int(le.Uint16(body[layout.lengthAt:]))
	switch {
	case end > len(body):
		return nil, errCut
	case layout.size <= segmentAt || body[segmentAt] == 0:
		return body[layout.size:end], nil
	}
	return r.join(body[segmentAt], body[layout.size:end])
}

// join takes segments numbered from 1; the last has the number 7.
func (r *Reader) join(number uint8, segment []byte) ([]byte, error) {
	const last = 7
	if number == 1 {
		r.joined, r.segments = r.joined[:0], 0
	}
	if number != r.segments+1 && (number != last || r.segments == 0) {
		r.segments = 0
		return nil, fmt.Errorf("segment %d of an MCCH message came without the one before it", number)
	}
	r.joined, r.segments = append(r.joined, segment...), number%last
	if number != last {
		return nil, nil
	}
	return r.joined, nil
}
