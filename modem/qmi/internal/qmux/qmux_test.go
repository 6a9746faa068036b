package qmux

import (
	"bytes"
	"errors"
	"io"
	"slices"
	"testing"
	"testing/iotest"

	"pgregory.net/rapid"
)

var sample = Frame{ID: NewID(WDS, 0x68), Client: 4, Kind: Indication, Transaction: 0x1234, TLVs: TLVs{New(0x10).U16(0), New(0x12).U32(7)}}

// scan gives the frames in a stream, encoded again, and the number of complaints.
func scan(source io.Reader) (frames [][]byte, complaints int) {
	for s := NewScanner(source); ; {
		switch f, err := s.Next(); {
		case err == nil:
			frames = append(frames, f.Bytes())
		case errors.Is(err, ErrMalformed):
			complaints++
		default:
			return frames, complaints
		}
	}
}

func TestFramesSurviveAnySplit(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var want [][]byte
		for range rapid.IntRange(1, 5).Draw(t, "frames") {
			f := Frame{
				ID: ID(rapid.Uint32Range(0, 0x3FFFF).Draw(t, "id")), Kind: Kind(rapid.IntRange(0, 2).Draw(t, "kind")),
				Client: ClientID(rapid.Byte().Draw(t, "client")), Transaction: rapid.Uint16().Draw(t, "transaction"),
			}
			for _, size := range rapid.SliceOfN(rapid.IntRange(0, 3000), 0, 4).Draw(t, "sizes") {
				f.TLVs = append(f.TLVs, New(uint8(size)).Bytes(bytes.Repeat([]byte{marker}, size)))
			}
			want = append(want, f.Bytes())
		}
		stream := slices.Concat(want...)
		cut := rapid.IntRange(0, len(stream)).Draw(t, "cut")
		got, complaints := scan(io.MultiReader(iotest.OneByteReader(bytes.NewReader(stream[:cut])), bytes.NewReader(stream[cut:])))
		if complaints != 0 || !slices.EqualFunc(got, want, bytes.Equal) {
			t.Fatalf("got %d of %d frames, with %d complaints", len(got), len(want), complaints)
		}
	})
}

func TestScannerRecoversFromNoise(t *testing.T) {
	good := sample.Bytes()
	overrun := slices.Clone(good)
	overrun[14]++
	for name, noise := range map[string][]byte{
		"text": []byte("\r\nRDY\r\n"), "end of a frame": good[5:], "start of a frame": good[:15], "TLV overruns": overrun,
		"too long": Frame{ID: sample.ID, TLVs: TLVs{New(0x10).Bytes(make([]byte, MaxFrame))}}.Bytes(),
	} {
		got, complaints := scan(bytes.NewReader(slices.Concat(good, noise, good, good)))
		if complaints != 1 || !slices.EqualFunc(got, [][]byte{good, good, good}, bytes.Equal) {
			t.Errorf("%s: got %x, with %d complaints", name, got, complaints)
		}
	}
}

func FuzzScanner(f *testing.F) {
	f.Add(slices.Concat(sample.Bytes(), []byte{1, 2}, Frame{ID: NewID(CTL, 0x22)}.Reply(IDsExhausted).Bytes()))
	f.Fuzz(func(t *testing.T, stream []byte) {
		whole, _ := scan(bytes.NewReader(stream))
		split, _ := scan(iotest.OneByteReader(bytes.NewReader(stream)))
		again, complaints := scan(bytes.NewReader(slices.Concat(whole...)))
		if !slices.EqualFunc(whole, split, bytes.Equal) || !slices.EqualFunc(whole, again, bytes.Equal) || complaints != 0 {
			t.Errorf("whole %x, split %x, again %x", whole, split, again)
		}
	})
}
