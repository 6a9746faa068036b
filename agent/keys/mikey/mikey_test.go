package mikey

import (
	"bytes"
	"reflect"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"mbmsd/agent/keys/internal/vectors"
)

var secret = []byte("sixteen octets..")

func example() *Message {
	return &Message{
		KeyID: 0x60000001, PRF: HMACSHA256, CSIDs: []uint8{7, 9},
		Time:          time.Date(2026, 3, 1, 12, 0, 0, 123456789, time.UTC),
		Rand:          []byte("0123456789abcdef"),
		Initiator:     Party{URI: "sip:server@example.org", KMS: "kms.example.org"},
		Responder:     Party{UID: "a hidden user", KMS: "kms.example.org"},
		Policy:        []Parameter{{0, []byte{6}}, {6, []byte{0, 0}}, {13, []byte{1}}},
		Encapsulated:  []byte("SAKKE data"),
		KeyParameters: []byte("parameters"),
		Signature:     make([]byte, signatureSize),
	}
}

// rewrite marshals m with the signature it already has.
func rewrite(m *Message) []byte {
	return vectors.Must(m.Marshal(func([]byte) ([]byte, error) { return m.Signature, nil }))
}

func same(a, b Message) bool {
	a.Signed, b.Signed = nil, nil
	return reflect.DeepEqual(a, b)
}

// payloads gives those of the example, each as its type and then its body.
func payloads() [][]byte {
	p := parser{reader: reader{rest: rewrite(example())}}
	var all [][]byte
	for kind := vectors.Must(p.header()); kind != payloadSign; {
		next, body := p.octet(), p.rest
		if err := p.payload(kind); err != nil {
			panic(err)
		}
		all = append(all, append([]byte{kind}, body[:len(body)-len(p.rest)]...))
		kind = next
	}
	return all
}

func assemble(payloads [][]byte) []byte {
	w := writer{next: 2}
	example().writeHeader(&w)
	for _, p := range payloads {
		w.begin(p[0], p[1:]...)
	}
	w.data[w.next] = payloadSign
	w.number(2, signatureECCSI)
	return append(w.data, example().Signature...)
}

func TestPayloadsComeInAnyOrder(t *testing.T) {
	t.Parallel()
	ignored := [][]byte{{payloadExtension, 6, 0, 1, 0xee}, {payloadID, 3, 1, 0, 1, 'x'}, {payloadPolicy, 1, 9, 0, 1, 0xee}}
	rapid.Check(t, func(t *rapid.T) {
		data := assemble(rapid.Permutation(append(payloads(), ignored...)).Draw(t, "order"))
		m, err := Parse(data)
		if err != nil || !same(*m, *example()) || !bytes.Equal(slices.Concat(m.Signed, m.Signature), data) {
			t.Fatalf("got %+v, %v", m, err)
		}
	})
}

func TestParseNamesTheCause(t *testing.T) {
	t.Parallel()
	good := rewrite(example())
	with := func(i int, octet byte) []byte { b := bytes.Clone(good); b[i] = octet; return b }
	without := func(i int) []byte { return assemble(slices.Delete(payloads(), i, i+1)) }
	plus := func(p ...byte) []byte { return assemble(append([][]byte{p}, payloads()...)) }
	for cause, data := range map[string][]byte{
		"version 2":         with(0, 2),
		"data type 0":       with(1, 0),
		"not signed":        with(2, 0),
		"unknown PRF":       with(3, 2),
		"map type 3":        with(9, 3),
		"ECCSI":             with(len(good)-signatureSize-2, 0x10),
		"1 octets follow":   append(bytes.Clone(good), 0),
		"limit":             make([]byte, MaxSize+1),
		"no timestamp":      without(0),
		"RAND has 0":        without(1),
		"no initiator":      without(2),
		"no responder":      without(3),
		"no SAKKE":          without(7),
		"type 99: unknown":  plus(99),
		"not NTP":           plus(payloadTime, 2, 0, 0, 0, 0),
		"ID scheme 1":       plus(payloadSAKKE, 1, 1, 0, 0),
		"type 10: truncate": plus(payloadPolicy, 0, 0, 0, 2, 0, 5),
	} {
		_, err := Parse(data)
		vectors.ExpectError(t, err, cause)
	}
	for _, p := range payloads() {
		if p[0] != payloadPolicy {
			_, err := Parse(plus(p...))
			vectors.ExpectError(t, err, "twice")
		}
	}
	for n := range good {
		_, err := Parse(good[:n])
		vectors.ExpectError(t, err, "truncated")
	}
}

func TestMarshalRefusesAFieldTooLong(t *testing.T) {
	t.Parallel()
	m := example()
	m.Rand = make([]byte, 256)
	_, err := m.Marshal(nil)
	vectors.ExpectError(t, err, "too long")
}

func TestOnlyTheDefaultPolicyPasses(t *testing.T) {
	t.Parallel()
	m := example()
	if err := m.CheckPolicy(); err != nil {
		t.Error(err)
	}
	m.Policy = append(m.Policy, Parameter{1, []byte{32}})
	vectors.ExpectError(t, m.CheckPolicy(), "key length 0x20")
}

func TestTimeSurvivesTheWrapOf2036(t *testing.T) {
	t.Parallel()
	d := Domain{Period: 1000, Offset: 7}
	rapid.Check(t, func(t *rapid.T) {
		at := time.Unix(rapid.Int64Range(0, 4e9).Draw(t, "s"), rapid.Int64Range(0, 1e9-1).Draw(t, "ns"))
		if got := fromNTP(toNTP(at)); !got.Equal(at) {
			t.Fatalf("%v became %v", at, got)
		}
		if n := d.PeriodAt(at); at.Before(d.Start(n)) || !at.Before(d.Start(n+1)) {
			t.Fatalf("%v is not in period %d", at, n)
		}
	})
}

func TestKeyParametersInEachForm(t *testing.T) {
	t.Parallel()
	for _, want := range []KeyParameters{{}, {Active: true, Activation: fromUnix(1e9), Expiry: fromUnix(5e9)}} {
		m, plain := example(), want.marshal(MuSiK)
		if err := m.SealKeyParameters(secret, want); err != nil {
			t.Fatal(err)
		}
		_, err := m.OpenKeyParameters([]byte("another key....."))
		vectors.ExpectError(t, err, "authentication failed")
		for _, form := range [][]byte{m.KeyParameters, plain, append([]byte{0, 0, byte(len(plain))}, plain...)} {
			m.KeyParameters = form
			if got, err := m.OpenKeyParameters(secret); err != nil || got != want {
				t.Errorf("%x gives %+v, %v", form, got, err)
			}
			m.KeyParameters = form[:12]
			_, err := m.OpenKeyParameters(secret)
			vectors.ExpectError(t, err, "truncated")
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add(rewrite(example()))
	f.Fuzz(func(t *testing.T, data []byte) {
		m, err := Parse(data)
		if err != nil || len(data) > MaxSize/2 { // rewriting may lengthen the map
			return
		}
		if again, err := Parse(rewrite(m)); err != nil || !same(*m, *again) {
			t.Errorf("%+v became %+v, %v", m, again, err)
		}
	})
}

func FuzzOpenKeyParameters(f *testing.F) {
	m := example()
	if err := m.SealKeyParameters(secret, KeyParameters{}); err != nil {
		f.Fatal(err)
	}
	f.Add(m.KeyParameters)
	f.Add(KeyParameters{Active: true}.marshal(MuSiK))
	f.Fuzz(func(t *testing.T, data []byte) {
		m.KeyParameters = data
		if p, _ := m.OpenKeyParameters(secret); p.Active && data[0] == protectedType {
			t.Error("a sealed status was changed")
		}
	})
}
