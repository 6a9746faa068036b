package sakke

import (
	"bytes"
	"crypto/rand"
	"errors"
	"math/big"
	"runtime"
	"slices"
	"sync"
	"testing"

	"mbmsd/agent/keys/internal/vectors"
)

func encode(x, y []byte) []byte { return slices.Concat([]byte{4}, x, y) }

func modQ(b []byte) []byte {
	return new(big.Int).Mod(new(big.Int).SetBytes(b), integer(hexQ)).FillBytes(make([]byte, fieldSize))
}

func TestParameterSetOfRFC6509(t *testing.T) {
	t.Parallel()
	v := vectors.RFC(t, "sakke_parameter_set_1")
	for name, ours := range map[string]string{"p": hexP, "q": hexQ, "Px": hexPx, "Py": hexPy, "g": hexG} {
		vectors.Expect(t, name, integer(ours).Bytes(), v[name])
	}
}

func TestHashToIntegerRangeOfRFC6508(t *testing.T) {
	t.Parallel()
	v, example := vectors.RFC(t, "hash_to_integer_range"), vectors.RFC(t, "sakke")
	blocks := hashToBlocks(slices.Concat(example["SSV"], example["b"]), 4)
	vectors.Expect(t, "v'", blocks, slices.Concat(v["v1"], v["v2"], v["v3"], v["v4"]))
	vectors.Expect(t, "v", modQ(blocks), v["v_mod_q"])
}

func TestExampleOfRFC6508(t *testing.T) {
	t.Parallel()
	v := vectors.RFC(t, "sakke")
	master, secret := vectors.Must(ParseMasterKey(v["z"])), [SecretSize]byte(v["SSV"])
	vectors.Expect(t, "Z", master.Public().Bytes(), encode(v["Zx"], v["Zy"]))
	rsk := vectors.Must(master.Issue(v["b"]))
	vectors.Expect(t, "RSK", rsk, encode(v["Kbx"], v["Kby"]))

	r := exponent(secret, v["b"])
	vectors.Expect(t, "r", modQ(r[:]), v["r"])
	vectors.Expect(t, "g^r", powerOfG(r).bytes(), v["g^r"])
	vectors.Expect(t, "data", vectors.Must(master.Public().Encapsulate(v["b"], secret)), v["encapsulated_data"])

	receiver := vectors.Must(NewReceiver(master.Public(), v["b"], rsk))
	got := vectors.Must(receiver.Decapsulate(v["encapsulated_data"]))
	vectors.Expect(t, "SSV", got[:], v["SSV"])
	vectors.Expect(t, "w", receiver.tables.rsk.with(vectors.Must(parsePoint(encode(v["Rbx"], v["Rby"])))).bytes(), v["w"])
}

func TestLeadingZerosAreKept(t *testing.T) {
	t.Parallel()
	v := vectors.Read[struct {
		Z     vectors.Hex `json:"pub_enc_key"`
		Cases []struct {
			Case          string
			UID, RSK, SSV vectors.Hex
			Data          vectors.Hex `json:"encapsulated_data"`
		}
	}](t, "constructed-sakke-leading-zeros.json")
	if len(v.Cases) != 3 {
		t.Fatalf("%d cases, want 3", len(v.Cases))
	}
	public := vectors.Must(ParsePublicKey(v.Z))
	for _, c := range v.Cases {
		got := vectors.Must(vectors.Must(NewReceiver(public, c.UID, c.RSK)).Decapsulate(c.Data))
		vectors.Expect(t, c.Case, got[:], c.SSV)
		vectors.Expect(t, c.Case, vectors.Must(public.Encapsulate(c.UID, got)), c.Data)
	}
}

type exchange struct {
	master   *MasterKey
	id, rsk  []byte
	receiver *Receiver
	secret   [SecretSize]byte
	data     []byte
}

var sample = sync.OnceValue(func() (e exchange) {
	e.master = vectors.Must(ParseMasterKey([]byte("a master secret for tests")))
	e.id, e.secret = []byte("engine 7"), [SecretSize]byte([]byte("sixteen octets.."))
	e.rsk = vectors.Must(e.master.Issue(e.id))
	e.receiver = vectors.Must(NewReceiver(e.master.Public(), e.id, e.rsk))
	e.data = vectors.Must(e.master.Public().Encapsulate(e.id, e.secret))
	return e
})

func TestRoundTripUnderAFreshMasterKey(t *testing.T) {
	t.Parallel()
	master, id, secret := vectors.Must(GenerateMasterKey(rand.Reader)), []byte{0, 0, 1}, sample().secret
	restored := vectors.Must(ParseMasterKey(master.Bytes()))
	public := vectors.Must(ParsePublicKey(master.Public().Bytes()))
	receiver := vectors.Must(NewReceiver(public, id, vectors.Must(restored.Issue(id))))
	data := vectors.Must(public.Encapsulate(id, secret))
	for range 2 {
		if receiver.tables != nil {
			t.Error("tables are held before they are needed")
		}
		if got, err := receiver.Decapsulate(data); err != nil || got != secret {
			t.Errorf("got %x, %v", got, err)
		}
		receiver.DropTables()
	}
}

// badPoints gives ways to spoil an encoded point of order q.
func badPoints(good []byte) map[string][]byte {
	flip := func(i int) []byte { b := bytes.Clone(good); b[i] ^= 1; return b }
	orderTwo := &point{z: one}
	shifted := vectors.Must(parsePoint(good))
	shifted.add(shifted, orderTwo)
	return map[string][]byte{
		"empty":           nil,
		"short":           good[:PointSize-1],
		"wrong prefix":    flip(0),
		"off the curve":   flip(PointSize - 1),
		"order 2":         orderTwo.bytes(),
		"order 2q":        shifted.bytes(),
		"coordinate of p": encode(integer(hexP).Bytes(), make([]byte, fieldSize)),
	}
}

func TestBadPointsAreRefused(t *testing.T) {
	t.Parallel()
	e := sample()
	for name, b := range badPoints(e.master.Public().Bytes()) {
		if _, err := ParsePublicKey(b); err == nil {
			t.Errorf("public key, %s: accepted", name)
		}
	}
	for name, b := range badPoints(e.rsk) {
		if _, err := NewReceiver(e.master.Public(), e.id, b); err == nil {
			t.Errorf("receiver key, %s: accepted", name)
		}
	}
	for name, b := range badPoints(e.data[:PointSize]) {
		got, err := e.receiver.Decapsulate(slices.Concat(b, e.data[PointSize:]))
		if !errors.Is(err, ErrDecapsulate) || got != [SecretSize]byte{} {
			t.Errorf("data, %s: got %x, %v", name, got, err)
		}
	}
	if _, err := parsePoint(badPoints(e.rsk)["coordinate of p"]); err == nil {
		t.Error("a coordinate that is not reduced was read")
	}
}

func TestKeysAreBoundToTheirIdentity(t *testing.T) {
	t.Parallel()
	e, other := sample(), []byte("engine 8")
	if _, err := NewReceiver(e.master.Public(), other, e.rsk); err == nil {
		t.Error("another identity's key passed validation")
	}
	altered := bytes.Clone(e.data)
	altered[EncapsulatedSize-1] ^= 1
	for _, data := range [][]byte{altered, vectors.Must(e.master.Public().Encapsulate(other, e.secret))} {
		if _, err := e.receiver.Decapsulate(data); !errors.Is(err, ErrDecapsulate) {
			t.Errorf("got %v", err)
		}
	}
}

func TestIdentitiesWithoutAKey(t *testing.T) {
	t.Parallel()
	master := vectors.Must(ParseMasterKey(orderMinusOne().Bytes()))
	for _, id := range [][]byte{nil, {1}, bytes.Repeat([]byte{0xff}, fieldSize)} { // 1 + z = 0
		if _, err := master.Issue(id); err == nil {
			t.Errorf("issued to %x", id)
		}
		if _, err := master.Public().Encapsulate(id, sample().secret); err == nil {
			t.Errorf("encapsulated to %x", id)
		}
	}
}

// It is not parallel, since it reads the size of the heap.
func TestTableSizeIsTrueAndUnderHalfAMebibyte(t *testing.T) {
	e := sample()
	heap := func() int {
		var m runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&m)
		return int(m.HeapAlloc)
	}
	e.receiver.DropTables()
	before := heap()
	vectors.Must(e.receiver.Decapsulate(e.data))
	held := heap() - before
	if held < TableSize()*9/10 || held > TableSize()*11/10 || held > 512<<10 {
		t.Errorf("the tables hold %d octets; TableSize is %d", held, TableSize())
	}
}

func FuzzDecapsulate(f *testing.F) {
	e := sample()
	f.Add(e.data)
	f.Add(append([]byte{4}, make([]byte, EncapsulatedSize-1)...))
	f.Fuzz(func(t *testing.T, data []byte) {
		if _, err := e.receiver.Decapsulate(data); (err == nil) != bytes.Equal(data, e.data) {
			t.Errorf("got %v", err)
		}
	})
}

func BenchmarkDecapsulate(b *testing.B) {
	e := sample()
	vectors.Must(e.receiver.Decapsulate(e.data))
	for b.Loop() {
		vectors.Must(e.receiver.Decapsulate(e.data))
	}
}
