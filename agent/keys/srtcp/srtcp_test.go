package srtcp

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"crypto/subtle"
	"encoding/binary"
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"testing"

	"pgregory.net/rapid"

	"mbmsd/agent/keys/internal/vectors"
)

const keyID = 0x5000abcd

func master(csID uint8) Master { return Master{CSID: csID, Key: [16]byte{csID, 1}, Salt: [12]byte{2}} }

func rtcp(ssrc uint32) []byte {
	return append(binary.BigEndian.AppendUint32([]byte{0x80, 204, 0, 3}, ssrc), "MCMCbody"...)
}

// seal makes a packet with a chosen index, which is above 0.
func seal(csID uint8, ssrc, index uint32) []byte {
	s := vectors.Must(NewSender(keyID, master(csID)))
	s.context.SetIndex(ssrc, index-1)
	return vectors.Must(s.Seal(rtcp(ssrc)))
}

func receiver(csIDs ...uint8) *Receiver {
	var masters []Master
	for _, id := range csIDs {
		masters = append(masters, master(id))
	}
	return vectors.Must(NewReceiver(keyID, masters...))
}

func expectOpen(t *testing.T, r *Receiver, packet []byte, want error) {
	t.Helper()
	if _, err := r.Open(nil, packet); !errors.Is(err, want) {
		t.Fatalf("opening %x: %v, want %v", packet, err, want)
	}
}

// sealBySessionKey is RFC 7714 9 written out, since pion takes only master keys.
func sealBySessionKey(key, salt, packet []byte, index uint32) []byte {
	word := binary.BigEndian.AppendUint32(nil, 1<<31|index)
	nonce := binary.BigEndian.AppendUint32(slices.Concat([]byte{0, 0}, packet[4:8], []byte{0, 0}), index)
	subtle.XORBytes(nonce, nonce, salt)
	aead := vectors.Must(cipher.NewGCM(vectors.Must(aes.NewCipher(key))))
	return slices.Concat(packet[:8], aead.Seal(nil, nonce, packet[8:], slices.Concat(packet[:8], word)), word)
}

// The RFC's example starts from session keys. It vouches for sealBySessionKey,
// whose packets the Receiver must then open.
func TestExampleOfRFC7714(t *testing.T) {
	t.Parallel()
	v := vectors.RFC(t, "srtcp_aead_aes_128_gcm")
	vectors.Expect(t, "example", sealBySessionKey(v["session_key"], v["session_salt"], v["rtcp"], 1492), v["srtcp"])

	m := master(7)
	derive := func(label byte) []byte {
		x := slices.Concat(m.Salt[:], make([]byte, 4))
		x[7] ^= label
		vectors.Must(aes.NewCipher(m.Key[:])).Encrypt(x, x)
		return x
	}
	r := receiver(7)
	for _, index := range []uint32{0, 1492} {
		packet := binary.BigEndian.AppendUint32(sealBySessionKey(derive(3), derive(5)[:12], v["rtcp"], index), keyID)
		vectors.Expect(t, "opened", vectors.Must(r.Open(nil, packet)), v["rtcp"])
		expectOpen(t, r, packet, ErrReplayed)
	}
}

func TestFirstAuthenticPacketPinsTheCSID(t *testing.T) {
	t.Parallel()
	r := receiver(7, 6, 0)
	expectOpen(t, r, seal(5, 1, 1), ErrForged)
	if id, ok := r.CSID(); ok {
		t.Fatalf("pinned %d too early", id)
	}
	for index := range uint32(2) {
		packet := seal(6, 1, index+1)
		vectors.Expect(t, "opened in place", vectors.Must(r.Open(packet[:0], packet)), rtcp(1))
	}
	if id, ok := r.CSID(); !ok || id != 6 {
		t.Errorf("CSID = %d, %v", id, ok)
	}
	expectOpen(t, r, seal(7, 1, 9), ErrForged)
}

func TestAlteredPacketsChangeNothing(t *testing.T) {
	t.Parallel()
	r, packet := receiver(7), seal(7, 1, 5)
	for _, verdict := range []error{nil, ErrReplayed} {
		senders := len(r.senders)
		for i := range packet {
			altered := bytes.Clone(packet)
			altered[i] ^= 0x80
			expectOpen(t, r, altered, ErrForged)
			expectOpen(t, r, packet[:i], ErrForged)
		}
		if len(r.senders) != senders {
			t.Error("forged packets left state")
		}
		expectOpen(t, r, packet, verdict)
	}
}

func TestReplayWindowAgreesWithAModel(t *testing.T) {
	t.Parallel()
	rapid.Check(t, func(t *rapid.T) {
		r, seen, newest := receiver(7), map[[2]uint32]bool{}, map[uint32]uint32{}
		base := rapid.SampledFrom([]uint32{1, 1 << 20, maxIndex - 3*ReplayWindow}).Draw(t, "base")
		offsets := rapid.OneOf(rapid.Uint32Range(0, 3*ReplayWindow),
			rapid.SampledFrom([]uint32{0, 1, 63, 64, 65, ReplayWindow - 1, ReplayWindow, ReplayWindow + 1}))
		for range 50 {
			ssrc, index := rapid.Uint32Range(0, 1).Draw(t, "ssrc"), base+offsets.Draw(t, "offset")
			var want error
			if seen[[2]uint32{ssrc, index}] || index+ReplayWindow <= newest[ssrc] {
				want = ErrReplayed
			}
			if _, err := r.Open(nil, seal(7, ssrc, index)); !errors.Is(err, want) {
				t.Fatalf("index %d after %d: %v, want %v", index, newest[ssrc], err, want)
			}
			seen[[2]uint32{ssrc, index}], newest[ssrc] = true, max(newest[ssrc], index)
		}
	})
}

func TestNewSendersDisplaceOnlyTheQuietest(t *testing.T) {
	t.Parallel()
	const busy = 0
	r := receiver(7)
	expectOpen(t, r, seal(7, busy, 1), nil)
	for ssrc := uint32(1); ssrc < 2*MaxSenders; ssrc++ {
		expectOpen(t, r, seal(7, ssrc, 1), nil)
		if ssrc%(MaxSenders/2) == 0 {
			expectOpen(t, r, seal(7, busy, ssrc), nil)
		}
	}
	expectOpen(t, r, seal(7, busy, 1), ErrReplayed)
	if _, kept := r.sessions[0].context.Index(1); kept || len(r.senders) != MaxSenders {
		t.Errorf("%d senders; the context kept the first: %v", len(r.senders), kept)
	}
}

func TestEachPacketOpensOnceAcrossGoroutines(t *testing.T) {
	t.Parallel()
	const packets = 100
	r := receiver(6, 7)
	var opened atomic.Int32
	var group sync.WaitGroup
	for range 4 {
		group.Go(func() {
			for index := range uint32(packets) {
				r.CSID()
				if _, err := r.Open(nil, seal(7, 1, index+1)); err == nil {
					opened.Add(1)
				}
			}
		})
	}
	group.Wait()
	if opened.Load() != packets {
		t.Errorf("%d opened, want %d", opened.Load(), packets)
	}
}

func TestOpenDoesNotAllocate(t *testing.T) {
	const runs = 50
	r, dst := receiver(7), make([]byte, 1500)
	var packets [][]byte
	for index := range uint32(runs + 1) {
		packets = append(packets, seal(7, 1, index+1))
	}
	allocations := testing.AllocsPerRun(runs, func() {
		vectors.Must(r.Open(dst, packets[0]))
		packets = packets[1:]
	})
	if allocations > 0 {
		t.Errorf("%v allocations a packet", allocations)
	}
}

func FuzzOpen(f *testing.F) {
	good := seal(6, 1, 1)
	f.Add(good)
	f.Add(binary.BigEndian.AppendUint32(append(rtcp(1)[:8], make([]byte, 20)...), keyID))
	f.Fuzz(func(t *testing.T, packet []byte) {
		for _, r := range []*Receiver{receiver(6), receiver(7, 6)} {
			if _, err := r.Open(nil, packet); (err == nil) != bytes.Equal(packet, good) {
				t.Errorf("got %v", err)
			}
		}
	})
}
