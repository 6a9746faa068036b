package trace

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"time"
)

// Capture is the content of a file, or of several that were joined end to end.
type Capture struct {
	Comment string // of the first
	Records []Record
	// Cut says that the file ends inside a block, as after a loss of power.
	Cut bool
}

// Note reads a record of the kind Driver.
func (r Record) Note() (Note, error) {
	var n Note
	if err := json.Unmarshal(r.Data, &n); err != nil {
		return n, fmt.Errorf("read a note: %w", err)
	}
	if n.Setup == nil && (n.Step == Start || n.Step == Resume || n.Step == Probe) ||
		n.Activation == nil && n.Step == Activate || n.TMGI == nil && n.Step == Deactivate || n.Interest == nil && n.Step == Watch {
		return n, fmt.Errorf("read a note: %s lacks its object", n.Step)
	}
	return n, nil
}

var errShortBlock = errors.New("its fields run past its end")

// Parse reads what a Recorder wrote, also after Wireshark has saved it again.
// It passes over packets of other origin. The records point into data.
func Parse(data []byte) (Capture, error) {
	const smallestBlock = 12
	if len(data) < smallestBlock || le.Uint32(data) != sectionBlock {
		return Capture{}, errors.New("not a pcapng file")
	}
	var p parser
	for rest := data; len(rest) > 0; {
		if p.Cut = len(rest) < smallestBlock; p.Cut {
			break
		}
		if le.Uint32(rest) == sectionBlock {
			if p.order, p.interfaces = le, nil; le.Uint32(rest[8:]) != byteOrderMagic {
				p.order = be
			}
		}
		size := p.order.Uint32(rest[4:])
		if p.Cut = uint64(size) > uint64(len(rest)); p.Cut {
			break
		}
		err := errors.New("its length is wrong")
		if size >= smallestBlock && size%4 == 0 && p.order.Uint32(rest[size-4:]) == size {
			err = p.block(p.order.Uint32(rest), rest[8:size-4])
		}
		if err != nil {
			return Capture{}, fmt.Errorf("pcapng block at offset %d: %w", len(data)-len(rest), err)
		}
		rest = rest[size:]
	}
	return p.Capture, nil
}

type parser struct {
	Capture
	order      binary.ByteOrder // of the section
	interfaces []Kind           // kinds stands for one that is not ours
}

func (p *parser) block(blockType uint32, body []byte) error {
	fixed := map[uint32]int{sectionBlock: 16, interfaceBlock: 8, packetBlock: 20}[blockType]
	if len(body) < fixed {
		return errShortBlock
	}
	switch blockType {
	case sectionBlock:
		if comment, _ := find(p.order, body[fixed:], optionComment); p.Comment == "" {
			p.Comment = string(comment)
		}
	case interfaceBlock:
		name, _ := find(p.order, body[fixed:], optionName)
		kind := AT
		for kind < kinds && (kind.String() != string(name) || p.order.Uint16(body) != linkExportedPDU) {
			kind++
		}
		p.interfaces = append(p.interfaces, kind)
	case packetBlock:
		return p.packet(body[:fixed], body[fixed:])
	}
	return nil
}

func (p *parser) packet(head, rest []byte) error {
	field := func(i int) uint64 { return uint64(p.order.Uint32(head[4*i:])) }
	id, micros, length := field(0), field(1)<<32|field(2), field(3)
	switch {
	case id >= uint64(len(p.interfaces)):
		return fmt.Errorf("there is no interface %d", id)
	case length > uint64(len(rest)):
		return errShortBlock
	case p.interfaces[id] == kinds:
		return nil
	}
	direction, data := find(be, rest[:length], tagDirection)
	r := Record{Time: time.UnixMicro(int64(micros)), Kind: p.interfaces[id], Data: data, Outgoing: len(direction) == 4 && be.Uint32(direction) == sent}
	if r.Kind == AT {
		r.Data = bytes.TrimRight(data, "\r\n")
	}
	if count, _ := find(p.order, rest[int(length)+padding(int(length)):], optionDropCount); len(count) == 8 {
		r.Dropped = p.order.Uint64(count)
	}
	p.Records = append(p.Records, r)
	return nil
}

// find gives the value of one of a list of options or tags, and what follows the list.
func find(order binary.ByteOrder, list []byte, wanted uint16) (value, rest []byte) {
	for len(list) >= 4 {
		code, length := order.Uint16(list), int(order.Uint16(list[2:]))
		if list = list[4:]; code == 0 || length+padding(length) > len(list) {
			break
		}
		if code == wanted && value == nil {
			value = list[:length]
		}
		list = list[length+padding(length):]
	}
	return value, list
}
