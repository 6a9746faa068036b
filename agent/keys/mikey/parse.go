package mikey

import (
	"bytes"
	"errors"
	"fmt"
)

var errTruncated = errors.New("truncated")

// reader takes fields from the front of a buffer. Past the end it gives zero
// values and sets short.
type reader struct {
	rest  []byte
	short bool
}

//go:noinline // a copy at each call costs flash
func (r *reader) take(n int) []byte {
	if n > len(r.rest) {
		r.rest, r.short = nil, true
		return nil
	}
	field := r.rest[:n:n]
	r.rest = r.rest[n:]
	return field
}

//go:noinline // a copy at each call costs flash
func (r *reader) number(size int) (n uint64) {
	for _, b := range r.take(size) {
		n = n<<8 | uint64(b)
	}
	return n
}

func (r *reader) octet() uint8 { return uint8(r.number(1)) }

// counted takes a field that follows its length of one or two octets.
func (r *reader) counted(lengthSize int) []byte { return r.take(int(r.number(lengthSize))) }

// Parse reads a message whose payloads come in any order. It does not check
// the signature. The result shares no memory with data.
func Parse(data []byte) (*Message, error) {
	if len(data) > MaxSize {
		return nil, fmt.Errorf("parse I_MESSAGE: %d octets, limit %d", len(data), MaxSize)
	}
	data = bytes.Clone(data)
	p := parser{reader: reader{rest: data}}
	if err := p.message(); err != nil {
		return nil, fmt.Errorf("parse I_MESSAGE: %w", err)
	}
	p.Signed = data[:len(data)-signatureSize] // RFC 3830 5.2
	return &p.Message, nil
}

type parser struct {
	reader
	Message
}

func (p *parser) message() error {
	next, err := p.header()
	if err := p.blame(err); err != nil {
		return fmt.Errorf("header: %w", err)
	}
	for next != payloadSign {
		kind := next
		if kind == 0 {
			return errors.New("it is not signed")
		}
		next = p.octet()
		if err := p.blame(p.payload(kind)); err != nil {
			return fmt.Errorf("payload of type %d: %w", kind, err)
		}
	}
	if err := p.blame(p.signature()); err != nil {
		return fmt.Errorf("signature: %w", err)
	}
	return p.checkComplete()
}

// blame puts truncation before an error that the missing octets caused.
func (p *parser) blame(err error) error {
	if p.short {
		return errTruncated
	}
	return err
}

func (p *parser) header() (next uint8, err error) {
	if v, kind := p.octet(), p.octet(); v != version || kind != dataTypeSAKKE {
		return 0, fmt.Errorf("version %d and data type %d, want %d and %d (SAKKE)", v, kind, version, dataTypeSAKKE)
	}
	next = p.octet()
	p.PRF = PRF(p.octet() & 0x7f)
	if p.PRF > HMACSHA256 {
		return 0, fmt.Errorf("unknown PRF %d", p.PRF)
	}
	p.KeyID = uint32(p.number(4))
	return next, p.sessionMap()
}

func (p *parser) sessionMap() error {
	count, kind := p.octet(), p.octet()
	switch kind {
	case mapEmpty:
	case mapSRTP:
		for i := range count {
			p.take(9) // policy, SSRC and ROC
			p.CSIDs = append(p.CSIDs, i+1)
		}
	case mapGeneric:
		for range count {
			p.CSIDs = append(p.CSIDs, p.octet())
			p.octet()                     // protocol
			p.take(int(p.octet() & 0x7f)) // policies
			p.counted(2)                  // session data
			p.counted(1)                  // SPI
		}
	default:
		return fmt.Errorf("unknown CS ID map type %d", kind)
	}
	return nil
}

func (p *parser) payload(kind uint8) error {
	switch kind {
	case payloadTime:
		return p.timestamp()
	case payloadRand:
		return setOnce(&p.Rand, p.counted(1))
	case payloadID:
		return p.identity()
	case payloadPolicy:
		return p.policy()
	case payloadSAKKE:
		if set, scheme := p.octet(), p.octet(); set != parameterSet || scheme != schemeUID {
			return fmt.Errorf("SAKKE parameter set %d and ID scheme %d, want %d and %d", set, scheme, parameterSet, schemeUID)
		}
		return setOnce(&p.Encapsulated, p.counted(2))
	case payloadExtension:
		if kind, data := p.octet(), p.counted(2); kind == extensionKey {
			return setOnce(&p.KeyParameters, data)
		}
		return nil
	}
	return errors.New("unknown type")
}

var errRepeated = errors.New("it occurs twice")

func setOnce[T string | []byte](field *T, value []byte) error {
	if len(*field) > 0 {
		return errRepeated
	}
	*field = T(value)
	return nil
}

func (p *parser) timestamp() error {
	if !p.Time.IsZero() {
		return errRepeated
	}
	if kind := p.octet(); kind != timeNTPUTC && kind != timeNTP {
		return fmt.Errorf("timestamp type %d is not NTP", kind)
	}
	p.Time = fromNTP(p.number(8))
	return nil
}

// identityField gives where the ID of a role is kept, or nil for a role of no concern.
func (m *Message) identityField(role uint8) *string {
	switch role {
	case roleInitiator:
		return &m.Initiator.URI
	case roleInitiatorUID:
		return &m.Initiator.UID
	case roleInitiatorKMS:
		return &m.Initiator.KMS
	case roleResponder:
		return &m.Responder.URI
	case roleResponderUID:
		return &m.Responder.UID
	case roleResponderKMS:
		return &m.Responder.KMS
	}
	return nil
}

func (p *parser) identity() error {
	role, _, value := p.octet(), p.octet(), p.counted(2) // senders give the type as URI even for a UID
	if field := p.identityField(role); field != nil {
		return setOnce(field, value)
	}
	return nil
}

func (p *parser) policy() error {
	_, protocol := p.octet(), p.octet()
	list := reader{rest: p.counted(2)}
	for protocol == protocolSRTP && len(list.rest) > 0 {
		p.Policy = append(p.Policy, Parameter{Type: list.octet(), Value: list.counted(1)})
	}
	if list.short {
		return errTruncated
	}
	return nil
}

func (p *parser) signature() error {
	if head := p.number(2); head != signatureECCSI {
		return fmt.Errorf("type %d and length %d, want 2 (ECCSI) and %d", head>>12, head&0xfff, signatureSize)
	}
	p.Signature = p.take(signatureSize)
	if len(p.rest) > 0 {
		return fmt.Errorf("%d octets follow it", len(p.rest))
	}
	return nil
}

func (m *Message) checkComplete() error {
	switch {
	case m.Time.IsZero():
		return errors.New("it has no timestamp")
	case len(m.Rand) < minRandSize:
		return fmt.Errorf("its RAND has %d octets, want at least %d", len(m.Rand), minRandSize)
	case m.Initiator.URI == "" && m.Initiator.UID == "":
		return errors.New("it names no initiator")
	case m.Responder.URI == "" && m.Responder.UID == "":
		return errors.New("it names no responder")
	case len(m.Encapsulated) == 0:
		return errors.New("it has no SAKKE payload")
	}
	return nil
}
