package trace

import (
	"bytes"
	"strings"
)

// longNumber is an IMSI, an IMEI, an ICCID or an SMS PDU. A TMGI has at most 12 digits.
const longNumber = `([0-9A-Fa-f]{14,})`

func (m *masker) addModemRules() {
	m.modemRules = []rule{
		newRule(longNumber, zeroDigits),
		newRule(`\+(\d{6,})`, zeroDigits),
		// Lines that name a subscriber (TS 27.007 7 and 8, TS 27.005 3.4).
		newRule(`^\+(?:CNUM|CLIP|COLP|CCWA|CLCC|CDIP|CNAP|CSSU|CUSD|CPB[RF]|CMT|CMG[RL]|CDS):(.*)`, maskFields),
	}
}

// maskFields keeps the commas, the quotes, and numbers too short to name anyone.
func maskFields(values []byte) {
	for field := range bytes.FieldsFuncSeq(values, func(r rune) bool { return r == ',' || r == '"' }) {
		if len(field) > 3 || len(bytes.Trim(field, " 0123456789")) > 0 {
			zeroDigits(field)
		}
	}
}

func (m *masker) maskAT(line []byte, outgoing bool) {
	if !outgoing {
		if m.inSMS {
			blank(line)
		}
		m.inSMS = bytes.HasPrefix(line, []byte("+CMT:")) || bytes.HasPrefix(line, []byte("+CMGR:")) || bytes.HasPrefix(line, []byte("+CMGL:"))
	}
	apply(m.modemRules, line)
}

// maskInitCommand gives a configured command as the AT driver traces it.
func maskInitCommand(command string) string {
	if name, _, hasArguments := strings.Cut(command, "="); hasArguments {
		return name + "=..."
	}
	return command
}

type qmiMessage struct {
	service uint8
	number  uint16
}

// The layout of a QMUX frame outside CTL, and the services that eMBMS uses.
const (
	qmiServiceAt, qmiFlagsAt, qmiNumberAt, qmiTLVsAt = 4, 6, 9, 13
	qmiIndicationFlag                                = 0x04
	qmiResultTLV                                     = 0x02

	qmiCTL, qmiWDS, qmiDMS, qmiNAS = 0, 1, 2, 3
)

// maskQMI empties what the driver did not ask for, such as an answer that was
// meant for the port's previous user, or news from the SIM.
func (m *masker) maskQMI(frame []byte, outgoing bool) {
	if len(frame) < qmiTLVsAt || frame[qmiServiceAt] == qmiCTL {
		return
	}
	message := qmiMessage{frame[qmiServiceAt], le.Uint16(frame[qmiNumberAt:])}
	if outgoing {
		m.asked[message] = struct{}{}
		return
	}
	_, ours := m.asked[message]
	isIndication := frame[qmiFlagsAt]&qmiIndicationFlag != 0
	if isIndication {
		ours = message.service == qmiWDS || message.service == qmiNAS || m.declares(message)
	}
	for rest := frame[qmiTLVsAt:]; len(rest) >= 3; {
		value := rest[3:min(3+int(le.Uint16(rest[1:])), len(rest))]
		switch isResult := rest[0] == qmiResultTLV && !isIndication && len(value) == 4; {
		case !ours && !isResult:
			clear(value)
		case message.service == qmiDMS && !isIndication:
			apply(m.modemRules, value)
		}
		rest = rest[3+len(value):]
	}
}

func (m *masker) declares(message qmiMessage) bool {
	return m.setup != nil && m.setup.Suspension != nil && message == qmiMessage{m.setup.Suspension.Service, m.setup.Suspension.Message}
}
