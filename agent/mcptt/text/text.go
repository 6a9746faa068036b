// Package text reads documents as people and servers write them: in any
// Unicode encoding, and within limits.
package text

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"unicode/utf16"
	"unicode/utf8"
)

// Decode gives a document as UTF-8 with LF line ends and no byte-order mark.
// UTF-16 and UTF-32 are told by their mark, or by the zero octets of a first
// character in ASCII. A legacy code page is ambiguous, and so an error.
func Decode(data []byte) ([]byte, error) {
	data, err := toUTF8(data)
	if err != nil {
		return nil, err
	}
	data = bytes.TrimLeft(data, "\uFEFF")
	if bytes.IndexByte(data, '\r') >= 0 {
		data = bytes.ReplaceAll(bytes.ReplaceAll(data, []byte("\r\n"), []byte("\n")), []byte("\r"), []byte("\n"))
	}
	number := 0
	for line := range bytes.Lines(data) {
		if number++; !utf8.Valid(line) {
			return nil, fmt.Errorf("line %d is not valid UTF-8: save the text as UTF-8", number)
		}
	}
	return data, nil
}

func toUTF8(data []byte) ([]byte, error) {
	for _, order := range []binary.ByteOrder{binary.LittleEndian, binary.BigEndian} {
		if len(data) >= 4 && opensDocument(order.Uint32(data)) {
			return fromUTF32(data, order)
		}
	}
	for _, order := range []binary.ByteOrder{binary.LittleEndian, binary.BigEndian} {
		if len(data) >= 2 && opensDocument(uint32(order.Uint16(data))) {
			return fromUTF16(data, order)
		}
	}
	return data, nil
}

func opensDocument(unit uint32) bool { return unit == 0xFEFF || (unit > 0 && unit < utf8.RuneSelf) }

func fromUTF16(data []byte, order binary.ByteOrder) ([]byte, error) {
	if len(data)%2 != 0 {
		return nil, errors.New("UTF-16 text ends in the middle of a character")
	}
	units := make([]uint16, len(data)/2)
	for i := range units {
		units[i] = order.Uint16(data[2*i:])
	}
	return []byte(string(utf16.Decode(units))), nil
}

func fromUTF32(data []byte, order binary.ByteOrder) ([]byte, error) {
	if len(data)%4 != 0 {
		return nil, errors.New("UTF-32 text ends in the middle of a character")
	}
	var decoded []byte
	for ; len(data) > 0; data = data[4:] {
		decoded = utf8.AppendRune(decoded, rune(order.Uint32(data)))
	}
	return decoded, nil
}
