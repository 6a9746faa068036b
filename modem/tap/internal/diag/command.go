package diag

// Code names a log.
type Code uint16

// The logs that the tap needs.
const (
	LogMAC Code = 0xB063 // downlink transport blocks
	LogRRC Code = 0xB0C0 // RRC messages
)

// Item gives the number of the log's bit in its equipment's mask.
func (c Code) Item() int { return int(c & 0xFFF) }

// The first octet of a packet.
const (
	CommandLog       = 0x10
	CommandLogConfig = 0x73
	commandMultiSIM  = 0x98
)

// The operations of CommandLogConfig, and the equipment that LTE's logs belong to.
const (
	OperationOff     = 0
	OperationSetMask = 3
	EquipmentLTE     = 0x0B
)

// LogsOn gives the packet that enables LogMAC and LogRRC, and no other LTE log.
func LogsOn() []byte {
	// Ending on a whole octet, the mask is equally long for firmware that takes
	// this number for a count.
	highest := LogRRC.Item() | 7
	mask := make([]byte, highest/8+1)
	for _, code := range []Code{LogMAC, LogRRC} {
		mask[code.Item()/8] |= 1 << (code.Item() % 8)
	}
	return append(words(CommandLogConfig, OperationSetMask, EquipmentLTE, uint32(highest)), mask...)
}

// LogsOff gives the packet that switches logging off.
func LogsOff() []byte { return words(CommandLogConfig, OperationOff) }

func words(values ...uint32) (b []byte) {
	for _, v := range values {
		b = le.AppendUint32(b, v)
	}
	return b
}
