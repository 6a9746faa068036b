package encode

import (
	"encoding/binary"
	"slices"

	"mbmsd/modem/tap/internal/diag"
	"mbmsd/modem/tap/internal/maclte"
)

var le = binary.LittleEndian

// CaptureHeader begins a pcap file.
func CaptureHeader() []byte {
	const magic, version, linkType = 0xA1B2C3D4, 4<<16 | 2, 149
	return words(magic, version, 0, 0, maclte.MaxRecord, linkType)
}

// Record gives the pcap record of an MCH PDU.
func Record(pdu []byte) []byte {
	const fdd, udpHeaderSize = 1, 8
	framed := slices.Concat([]byte(maclte.Signature), []byte{
		fdd, maclte.Downlink, maclte.RNTIMCH, maclte.TagRNTI, 0xFF, 0xFD, maclte.TagUE, 0, 0, maclte.TagFrame, 0, 1,
		maclte.TagCRC, maclte.CRCGood, maclte.TagCarrier, 0, maclte.TagNBIoT, 0, maclte.TagPayload,
	}, pdu)
	size := udpHeaderSize + len(framed)
	udp := []byte{0xDE, 0xAD, 0xBE, 0xEF, byte(size >> 8), byte(size), 0, 0}
	return slices.Concat(words(0, 0, uint32(size), uint32(size)), udp, framed)
}

// Log gives a diagnostic log packet.
func Log(code diag.Code, body []byte) []byte {
	size := uint16(12 + len(body))
	header := le.AppendUint16(le.AppendUint16(le.AppendUint16([]byte{diag.CommandLog, 0}, size), size), uint16(code))
	return slices.Concat(header, make([]byte, 8), body)
}

// LogRRC gives the log packet of an MCCH message, in version 26.
func LogRRC(message []byte) []byte {
	header := []byte{0: 26, 14: 6, 18: 0}
	return Log(diag.LogRRC, append(le.AppendUint16(header, uint16(len(message))), message...))
}

// LogMAC gives the log packet of an MCH PDU without SDUs, in subpacket version 4.
func LogMAC(pdu []byte) []byte {
	sample := append([]byte{4: diag.RNTIMBMS, 13: byte(len(pdu))}, pdu...)
	le.PutUint16(sample[8:], uint16(len(pdu)))
	subpacket := slices.Concat(le.AppendUint16([]byte{7, 4}, uint16(5+len(sample))), []byte{1}, sample)
	return Log(diag.LogMAC, append([]byte{1, 1, 0, 0}, subpacket...))
}

func words(values ...uint32) []byte {
	b, _ := binary.Append(nil, le, values) // fails only for a type of no fixed size
	return b
}
