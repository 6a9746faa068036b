package mikey

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
)

// writer builds a message. It notes a field too long for its length octets.
type writer struct {
	data     []byte
	next     int // where the type of the following payload goes
	overflow bool
}

func (w *writer) put(octets ...byte) { w.data = append(w.data, octets...) }

func (w *writer) number(size int, n uint64) {
	w.overflow = w.overflow || n > math.MaxUint64>>(64-8*size)
	w.put(binary.BigEndian.AppendUint64(nil, n)[8-size:]...)
}

func (w *writer) counted(lengthSize int, field []byte) {
	w.number(lengthSize, uint64(len(field)))
	w.put(field...)
}

// begin starts a payload with its fixed octets.
func (w *writer) begin(kind uint8, fixed ...byte) {
	w.data[w.next] = kind
	w.next = len(w.data)
	w.put(0)
	w.put(fixed...)
}

// Marshal writes the message, in the payload order of TS 33.180 E.1.2, and
// appends the ECCSI signature that sign makes.
func (m *Message) Marshal(sign func(signed []byte) ([]byte, error)) ([]byte, error) {
	data, err := m.marshal(sign)
	if err != nil {
		return nil, fmt.Errorf("write I_MESSAGE: %w", err)
	}
	return data, nil
}

func (m *Message) marshal(sign func([]byte) ([]byte, error)) ([]byte, error) {
	if err := m.checkComplete(); err != nil {
		return nil, err
	}
	w := writer{next: 2}
	m.writeHeader(&w)
	m.writePayloads(&w)
	w.data[w.next] = payloadSign
	w.number(2, signatureECCSI)
	if w.overflow || len(w.data)+signatureSize > MaxSize {
		return nil, errors.New("a field is too long")
	}
	signature, err := sign(w.data)
	if err != nil {
		return nil, err
	}
	if len(signature) != signatureSize {
		return nil, fmt.Errorf("the signature has %d octets, want %d", len(signature), signatureSize)
	}
	return append(w.data, signature...), nil
}

func (m *Message) writeHeader(w *writer) {
	w.put(version, dataTypeSAKKE, 0, byte(m.PRF))
	w.number(4, uint64(m.KeyID))
	w.number(1, uint64(len(m.CSIDs)))
	if len(m.CSIDs) == 0 {
		w.put(mapEmpty)
		return
	}
	w.put(mapGeneric)
	for _, id := range m.CSIDs {
		w.put(id, protocolSRTP)
		if len(m.Policy) > 0 {
			w.put(1, 0) // one policy, number 0
		} else {
			w.put(0)
		}
		w.counted(2, nil)                  // session data
		w.counted(1, keyIDOctets(m.KeyID)) // the SPI is the MKI
	}
}

func (m *Message) writePayloads(w *writer) {
	w.begin(payloadTime, timeNTPUTC)
	w.number(8, toNTP(m.Time))
	w.begin(payloadRand)
	w.counted(1, m.Rand)
	for _, role := range []uint8{roleInitiator, roleInitiatorUID, roleResponder, roleResponderUID, roleInitiatorKMS, roleResponderKMS} {
		if id := *m.identityField(role); id != "" {
			w.begin(payloadID, role, idTypeURI)
			w.counted(2, []byte(id))
		}
	}
	if len(m.Policy) > 0 {
		var list writer
		for _, p := range m.Policy {
			list.put(p.Type)
			list.counted(1, p.Value)
		}
		w.overflow = w.overflow || list.overflow
		w.begin(payloadPolicy, 0, protocolSRTP)
		w.counted(2, list.data)
	}
	w.begin(payloadSAKKE, parameterSet, schemeUID)
	w.counted(2, m.Encapsulated)
	if len(m.KeyParameters) > 0 {
		w.begin(payloadExtension, extensionKey)
		w.counted(2, m.KeyParameters)
	}
}

func keyIDOctets(id uint32) []byte { return binary.BigEndian.AppendUint32(nil, id) }
