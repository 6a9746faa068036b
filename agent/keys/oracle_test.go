package keys

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"mbmsd/agent/keys/internal/vectors"
	"mbmsd/agent/keys/kms"
	"mbmsd/agent/keys/kmstest"
	"mbmsd/agent/keys/mikey"
	"mbmsd/agent/keys/sakke"
	"mbmsd/agent/keys/srtcp"
	"mbmsd/agent/mcptt"
	"mbmsd/hal/testenv"
)

// oracle runs a command of a program in testdata and gives its output lines.
type oracle func(command string, arguments ...[]byte) [][]byte

func compile(t testing.TB, library, header string) oracle {
	t.Helper()
	cc, program := testenv.Tool(t, "cc"), filepath.Join(t.TempDir(), library)
	if exec.Command(cc, "-E", "-include", header, "-xc", "/dev/null").Run() != nil {
		t.Skipf("missing: lib%s-dev is not installed", library)
	}
	if out, err := exec.Command(cc, "-O2", "-Wall", "-o", program, "testdata/"+library+".c", "-l"+library).CombinedOutput(); err != nil {
		t.Fatalf("cc: %v\n%s", err, out)
	}
	return func(command string, arguments ...[]byte) (lines [][]byte) {
		cmd := exec.Command(program, command)
		for _, a := range arguments {
			cmd.Args = append(cmd.Args, hex.EncodeToString(a))
		}
		out, err := cmd.CombinedOutput()
		if err != nil {
			t.Fatalf("%v: %v\n%s", cmd, err, out)
		}
		for line := range strings.FieldsSeq(string(out)) {
			lines = append(lines, vectors.Must(hex.DecodeString(line)))
		}
		return lines
	}
}

func wolfSSL(t testing.TB) oracle { return compile(t, "wolfssl", "wolfssl/options.h") }

func uids() (signer, receiver []byte) {
	from, to := testKMS.UID(string(server), period), testKMS.UID(string(user), period)
	return from[:], to[:]
}

// openArguments gives what wolfSSL needs to open one of our messages.
func openArguments(data []byte, rounds byte) [][]byte {
	m, c := vectors.Must(mikey.Parse(data)), testKMS.Certificate()
	signer, receiver := uids()
	return [][]byte{c.PubAuthKey, signer, m.Signed, m.Signature, c.PubEncKey, receiver, issue(user, period)[0].RSK, m.Encapsulated, {rounds}}
}

func TestWolfSSLOpensOurMessages(t *testing.T) {
	t.Parallel()
	wolf := wolfSSL(t)
	for purpose, hidden := range map[Purpose]bool{MSCCK: false, MuSiK: true} {
		d := delivery(purpose)
		d.Hidden = hidden
		vectors.Expect(t, "key", wolf("open", openArguments(message(d), 0)...)[0], d.Key.Secret[:])
	}
}

// wolfSSL is the KMS and the sender. It has no MIKEY, so the framing is ours.
func TestWeOpenWolfSSLsMessages(t *testing.T) {
	t.Parallel()
	wolf, d := wolfSSL(t), delivery(MSCCK)
	signer, receiver := uids()
	issued := wolf("kms", signer, receiver)
	kpak, ssk, pvt, z, rsk := issued[0], issued[1], issued[2], issued[3], issued[4]

	m := vectors.Must(mikey.Parse(message(d)))
	m.Encapsulated = wolf("encapsulate", z, receiver, d.Key.Secret[:])[0]
	data := vectors.Must(m.Marshal(func(signed []byte) ([]byte, error) {
		return wolf("sign", kpak, signer, ssk, pvt, signed)[0], nil
	}))

	r := vectors.Must(Load(settings(t, kms.Certificate{Domain: testKMS.Domain, PubEncKey: z, PubAuthKey: kpak},
		kms.KeySet{KMS: testKMS.KMS, User: string(user), Period: period, RSK: rsk})))
	expectPacket(t, vectors.Must(r.Open(now, MSCCK, data)), packet(d.Key, 7), nil)
}

func TestPacketsToAndFromLibsrtp(t *testing.T) {
	t.Parallel()
	libsrtp, r := compile(t, "srtp2", "srtp2/srtp.h"), newRing(t, period)
	long := slices.Concat([]byte("\x80\xcc\x00\xfcSSRCMCPT"), bytes.Repeat([]byte("floor"), 200))
	for _, mode := range []string{"encrypt", "authenticate"} {
		d := delivery(MSCCK)
		data := message(d)
		key, salt := vectors.Must(mikey.Parse(data)).Master(d.Key.Secret[:], 6)
		master, mki := append(key[:], salt[:]...), binary.BigEndian.AppendUint32(nil, d.Key.ID)

		k, protector := vectors.Must(r.Open(now, MSCCK, data)), vectors.Must(d.Key.Protector(6))
		theirs := libsrtp(mode, master, mki, rtcp, long)
		for i, plain := range [][]byte{rtcp, long} {
			vectors.Expect(t, "theirs", vectors.Must(k.Open(nil, theirs[i])), plain)
			expectPacket(t, k, theirs[i], srtcp.ErrReplayed)
			vectors.Expect(t, "ours", libsrtp("open", master, mki, vectors.Must(protector.Seal(plain)))[0], plain)
		}
	}
}

// cpuTime gives the process's time, the collector's included, in running f.
func cpuTime(f func()) time.Duration {
	var before, after unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_PROCESS_CPUTIME_ID, &before)
	f()
	_ = unix.ClockGettime(unix.CLOCK_PROCESS_CPUTIME_ID, &after)
	return time.Duration(after.Nano() - before.Nano())
}

// BenchmarkOpenAgainstWolfSSL sets all of Ring.Open on a new message against
// wolfSSL's verification and decapsulation. Both are warm. They take turns and
// are charged CPU time, so that other load on the machine counts for little.
func BenchmarkOpenAgainstWolfSSL(b *testing.B) {
	const rounds, maxRatio = 10, 0.8
	wolf, r, data := wolfSSL(b), newRing(b, period), message(delivery(MSCCK))
	arguments := openArguments(data, rounds)
	open := func() {
		r.opened = memory{}
		vectors.Must(r.Open(now, MSCCK, data))
	}
	first := cpuTime(open)

	var ours, theirs time.Duration
	for b.Loop() {
		theirs += time.Duration(binary.BigEndian.Uint64(wolf("open", arguments...)[1]))
		for range rounds {
			ours += cpuTime(open)
		}
	}
	ratio := float64(ours) / float64(theirs)
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(ratio, "ours/wolfSSL")
	b.ReportMetric(ours.Seconds()*1e3/float64(b.N*rounds), "ours-ms")
	b.ReportMetric(theirs.Seconds()*1e3/float64(b.N*rounds), "wolfSSL-ms")
	b.ReportMetric(first.Seconds()*1e3, "first-ms")
	b.ReportMetric(float64(sakke.TableSize())/1024, "table-KiB")
	if !(ratio <= maxRatio) {
		b.Errorf("we take %.2f of wolfSSL's time, want at most %v", ratio, maxRatio)
	}
}

// BenchmarkRefuseBadSignature is what each message of a flood costs.
func BenchmarkRefuseBadSignature(b *testing.B) {
	r, data := newRing(b, period), vectors.Must(newKMS().Message(delivery(MSCCK)))
	for b.Loop() {
		if _, err := r.Open(now, MSCCK, data); err == nil {
			b.Fatal("accepted")
		}
	}
}

func BenchmarkLoadTwoKeySets(b *testing.B) {
	files := vectors.Must(testKMS.WriteFiles(b.TempDir(), user, now, now.Add(kmstest.Month)))
	for b.Loop() {
		vectors.Must(Load(Settings{Certificate: files.Certificate, KeySets: files.KeySets, Signers: []mcptt.URI{server}}))
	}
}
