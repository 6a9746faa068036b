package replay

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"slices"

	"mbmsd/agent/trace"
)

// A QMUX frame is a marker, a length, a sender, a service, a client, flags, a
// transaction, a message id, and the length of the TLVs that follow.
const (
	senderAt, serviceAt, clientAt, flagsAt, transactionAt = 3, 4, 5, 6, 7

	ctl, nas, wda = 0x00, 0x03, 0x1A

	allocateID, releaseID = 0x0022, 0x0023 // in CTL
	setSwitch, getSwitch  = 0x0062, 0x0063 // in NAS

	qmiGreeting = "service 0x00 message 0x0021"
)

var le = binary.LittleEndian

type frame struct {
	service     byte
	transaction []byte // within the frame: one octet in CTL, else two
	isResponse  bool
	message     uint16
	tlvs        []byte
}

// responseFlag is also the transaction's size.
func responseFlag(service byte) byte { return 1 + min(service, 1) }

func parseFrame(b []byte) (f frame, ok bool) {
	if len(b) <= transactionAt {
		return f, false
	}
	flag := responseFlag(b[serviceAt])
	messageAt := transactionAt + int(flag)
	if len(b) < messageAt+4 {
		return f, false
	}
	return frame{b[serviceAt], b[transactionAt:messageAt], b[flagsAt] == flag, le.Uint16(b[messageAt:]), b[messageAt+4:]}, true
}

type qmiFrames struct{}

func (qmiFrames) key(request []byte) string {
	f, ok := parseFrame(request)
	if !ok {
		return ""
	}
	if f.service == nas && f.message == setSwitch {
		f.tlvs = f.tlvs[:min(len(f.tlvs), 4)] // the second TLV is a random tag
	}
	key := fmt.Sprintf("service 0x%02X message 0x%04X", f.service, f.message)
	if len(f.tlvs) > 0 {
		key += fmt.Sprintf(" TLVs %X", f.tlvs)
	}
	return key
}

func (qmiFrames) answered(message []byte, open []*step) (*step, bool) {
	response, _ := parseFrame(message)
	for _, s := range slices.Backward(open) {
		request, _ := parseFrame(s.Data)
		if response.isResponse && s.Kind == trace.QMI && request.service == response.service &&
			request.message == response.message && bytes.Equal(request.transaction, response.transaction) {
			return s, true
		}
	}
	return nil, false
}

func (qmiFrames) address(message, request []byte) []byte {
	message = bytes.Clone(message)
	if asked, ok := parseFrame(request); ok {
		copy(message[transactionAt:], asked.transaction)
		message[clientAt] = request[clientAt]
	}
	return message
}

func (qmiFrames) refuse(request []byte) []byte {
	const fromModem, notSupported = 0x80, 94
	f, _ := parseFrame(request)
	result := []byte{0x02, 4, 0, 1, 0, notSupported, 0}
	response := bytes.Clone(request[:len(request)-len(f.tlvs)-2])
	response = append(le.AppendUint16(response, uint16(len(result))), result...)
	le.PutUint16(response[1:], uint16(len(response)-1))
	response[senderAt], response[flagsAt] = fromModem, responseFlag(f.service)
	return response
}

func (qmiFrames) split(data []byte, _ bool) (int, []byte, error) {
	if len(data) < 3 || len(data) <= int(le.Uint16(data[1:])) {
		return 0, nil, nil
	}
	size := int(le.Uint16(data[1:])) + 1
	return size, data[:size], nil
}

// withoutHousekeeping leaves out what follows from the host's state, which is not
// recorded and which a driver in a replay lacks: setting the link's packet
// format, and reclaiming the client ids of an earlier conversation.
func withoutHousekeeping(script []*step) []*step {
	left := map[*step]bool{}
	var greeting *step // while nothing but reclaiming has followed it
	var reclaiming []*step
	for _, s := range script {
		f, ok := parseFrame(s.Data)
		if s.Kind != trace.QMI || !s.isRequest() || !ok {
			continue
		}
		allocates, releases := f.service == ctl && f.message == allocateID, f.service == ctl && f.message == releaseID
		left[s] = f.service == wda || (allocates || releases) && len(f.tlvs) > 3 && f.tlvs[3] == wda
		switch {
		case s.key == qmiGreeting && (greeting == nil || len(greeting.replies) == 0 || len(reclaiming) > 0):
			greeting, reclaiming = s, nil
		case s.key == qmiGreeting, releases, f.service == nas && f.message == getSwitch:
			reclaiming = append(reclaiming, s)
		default:
			for _, r := range reclaiming {
				left[r] = left[r] || allocates && greeting != nil
			}
			greeting, reclaiming = nil, nil
		}
	}
	return slices.DeleteFunc(script, func(s *step) bool { return left[s] || left[s.request] })
}
