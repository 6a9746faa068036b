package eccsi_test

import (
	"bytes"
	"crypto/rand"
	"errors"
	"io"
	"slices"
	"testing"

	"mbmsd/agent/keys/eccsi"
	"mbmsd/agent/keys/internal/vectors"
)

func TestExampleOfRFC6507(t *testing.T) {
	t.Parallel()
	v := vectors.RFC(t, "eccsi")
	master := vectors.Must(eccsi.ParseMasterKey(v["KSAK"]))
	vectors.Expect(t, "KPAK", master.Public().Bytes(), v["KPAK"])

	// Zero and q are out of range, and must be drawn again.
	ssk, pvt, err := master.Issue(bytes.NewReader(slices.Concat(make([]byte, eccsi.ScalarSize), v["q"], v["v"])), v["ID"])
	if err != nil {
		t.Fatal(err)
	}
	vectors.Expect(t, "SSK", ssk, v["SSK"])
	vectors.Expect(t, "PVT", pvt, v["PVT"])

	public := vectors.Must(eccsi.ParsePublicKey(v["KPAK"]))
	signer := vectors.Must(eccsi.NewSigner(public, v["ID"], ssk, pvt))
	vectors.Expect(t, "signature", vectors.Must(signer.Sign(bytes.NewReader(v["j"]), v["M"])), v["Sig"])
	if err := public.Verify(v["ID"], v["M"], v["Sig"]); err != nil {
		t.Error(err)
	}
}

var id, message = []byte("dispatch"), []byte("all units")

func issue(t testing.TB) (public *eccsi.PublicKey, ssk, pvt []byte) {
	master := vectors.Must(eccsi.GenerateMasterKey(rand.Reader))
	ssk, pvt, err := vectors.Must(eccsi.ParseMasterKey(master.Bytes())).Issue(rand.Reader, id)
	if err != nil {
		t.Fatal(err)
	}
	return master.Public(), ssk, pvt
}

func sign(t testing.TB) (*eccsi.PublicKey, []byte) {
	public, ssk, pvt := issue(t)
	return public, vectors.Must(vectors.Must(eccsi.NewSigner(public, id, ssk, pvt)).Sign(rand.Reader, message))
}

func TestOnlyTheTrueSignatureVerifies(t *testing.T) {
	t.Parallel()
	public, signature := sign(t)
	if err := public.Verify(id, message, signature); err != nil {
		t.Fatal(err)
	}
	otherKMS, _ := sign(t)
	zero := make([]byte, eccsi.ScalarSize)
	errs := []error{
		public.Verify([]byte("another"), message, signature),
		public.Verify(id, []byte("no units"), signature),
		otherKMS.Verify(id, message, signature),
		public.Verify(id, message, signature[1:]),
		public.Verify(id, message, slices.Concat(zero, zero, signature[2*eccsi.ScalarSize:])),
	}
	for i := range signature {
		altered := bytes.Clone(signature)
		altered[i] ^= 1
		errs = append(errs, public.Verify(id, message, altered))
	}
	for i, err := range errs {
		if !errors.Is(err, eccsi.ErrSignature) {
			t.Errorf("case %d: %v", i, err)
		}
	}
}

func TestBadKeysAreRefused(t *testing.T) {
	t.Parallel()
	public, ssk, pvt := issue(t)
	offCurve := bytes.Clone(pvt)
	offCurve[eccsi.PointSize-1] ^= 1
	compressed := append([]byte{2}, pvt[1:1+eccsi.ScalarSize]...)
	for _, point := range [][]byte{nil, {0}, offCurve, compressed} {
		_, err := eccsi.ParsePublicKey(point)
		vectors.ExpectError(t, err, "public key")
		_, err = eccsi.NewSigner(public, id, ssk, point)
		vectors.ExpectError(t, err, "validation token")
	}
	_, err := eccsi.NewSigner(public, []byte("another"), ssk, pvt)
	vectors.ExpectError(t, err, "not issued to this identity")
	_, err = eccsi.ParseMasterKey([]byte{0})
	vectors.ExpectError(t, err, "zero")
}

func TestSigningNeedsRandomness(t *testing.T) {
	t.Parallel()
	public, ssk, pvt := issue(t)
	_, err := vectors.Must(eccsi.NewSigner(public, id, ssk, pvt)).Sign(bytes.NewReader(nil), message)
	if !errors.Is(err, io.EOF) {
		t.Errorf("got %v", err)
	}
}

func FuzzVerify(f *testing.F) {
	public, signature := sign(f)
	f.Add(signature)
	f.Add(slices.Concat(bytes.Repeat([]byte{0xff}, 2*eccsi.ScalarSize), public.Bytes()))
	f.Fuzz(func(t *testing.T, signature []byte) {
		if public.Verify(id, []byte("never signed"), signature) == nil {
			t.Error("accepted")
		}
	})
}
