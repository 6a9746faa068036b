package mikey

import (
	"crypto/sha256"
	"encoding/binary"
	"time"

	"mbmsd/agent/keys/internal/kdf"
)

// ntpEpoch is the number of seconds from 1900 to 1970.
const ntpEpoch = 2208988800

// fromNTP reads a timestamp as a time between 1968 and 2104, so that the wrap
// of the seconds in 2036 passes unnoticed.
func fromNTP(ntp uint64) time.Time {
	seconds, fraction := int64(ntp>>32), ntp&(1<<32-1)
	if seconds < 1<<31 {
		seconds += 1 << 32
	}
	return time.Unix(seconds-ntpEpoch, int64(fraction*1e9>>32)).UTC()
}

func toNTP(t time.Time) uint64 {
	fraction := (uint64(t.Nanosecond())<<32 + 1e9 - 1) / 1e9 // rounded up, as fromNTP rounds down
	return uint64(t.Unix()+ntpEpoch)<<32 | fraction
}

// UID is the identity that ECCSI and SAKKE use for one URI in one key period.
type UID [sha256.Size]byte

// Domain is what a KMS contributes to its users' UIDs.
type Domain struct {
	KMS    string // the KMS's URI
	Period uint32 // the length of a key period in seconds; not zero
	Offset uint32 // when period 0 starts, in seconds since 1900
}

// PeriodAt gives the number of the key period that holds t; 0 if t is before all.
func (d Domain) PeriodAt(t time.Time) uint64 {
	return uint64(max(0, t.Unix()+ntpEpoch-int64(d.Offset))) / uint64(d.Period)
}

// Start gives the time at which a key period begins.
func (d Domain) Start(period uint64) time.Time {
	return time.Unix(int64(period)*int64(d.Period)+int64(d.Offset)-ntpEpoch, 0).UTC()
}

// UID hashes a URI, exactly as written, for a key period (TS 33.179 F.2.1).
func (d Domain) UID(uri string, period uint64) UID {
	return sha256.Sum256(kdf.Input(0, []byte("MIKEY-SAKKE-UID"), []byte(uri), []byte(d.KMS),
		fewestOctets(uint64(d.Period)), fewestOctets(uint64(d.Offset)), fewestOctets(period)))
}

func fewestOctets(n uint64) []byte {
	b := binary.BigEndian.AppendUint64(nil, n)
	for len(b) > 1 && b[0] == 0 {
		b = b[1:]
	}
	return b
}
