package keys

import (
	"testing"

	"mbmsd/agent/keys/eccsi"
	"mbmsd/agent/keys/internal/vectors"
	"mbmsd/agent/keys/kms"
	"mbmsd/agent/keys/mikey"
	"mbmsd/agent/keys/srtcp"
	"mbmsd/agent/mcptt"
)

func TestAVendorsKeysOpenItsMessages(t *testing.T) {
	t.Parallel()
	v := vectors.Read[struct {
		KMS    string      `json:"kms_uri"`
		Period uint32      `json:"user_key_period"`
		Offset uint32      `json:"user_key_offset"`
		Z      vectors.Hex `json:"pub_enc_key"`
		KPAK   vectors.Hex `json:"pub_auth_key"`
		Users  []struct {
			URI                string
			Period             uint64 `json:"key_period_no"`
			UID, RSK, SSK, PVT vectors.Hex
		}
	}](t, "streamwide-keys.json")
	c := kms.Certificate{Domain: mikey.Domain{KMS: v.KMS, Period: v.Period, Offset: v.Offset}, PubEncKey: v.Z, PubAuthKey: v.KPAK}
	var sets []kms.KeySet
	for _, u := range v.Users {
		uid := c.UID(u.URI, u.Period)
		vectors.Expect(t, u.URI, uid[:], u.UID)
		if _, err := eccsi.NewSigner(vectors.Must(eccsi.ParsePublicKey(v.KPAK)), u.UID, u.SSK, u.PVT); err != nil {
			t.Errorf("%s: %v", u.URI, err)
		}
		sets = append(sets, kms.KeySet{KMS: v.KMS, User: u.URI, Period: u.Period, RSK: u.RSK})
	}
	// Between them these are sent to all four users.
	for _, name := range []string{"csk", "pck", "gmk", "gmk-legacy"} {
		t.Run(name, func(t *testing.T) {
			m, s := vectors.Read[vectors.Message](t, "streamwide-"+name+".json"), settings(t, c, sets...)
			s.User, s.Signers = mcptt.URI(m.Responder), []mcptt.URI{mcptt.URI(m.Initiator)}
			r := vectors.Must(Load(s))
			openSample(t, r, m)
			_, err := r.Open(m.Expect.Time, MSCCK, m.Data)
			vectors.ExpectError(t, err, "its ID is that of a")
		})
	}
}

func openSample(t *testing.T, r *Ring, m vectors.Message) *Key {
	t.Helper()
	k := vectors.Must(r.Open(m.Expect.Time, Purpose(m.Expect.Purpose), m.Data))
	secret := k.secret()
	vectors.Expect(t, "key", secret[:], m.Expect.Key)
	if !k.Issued().Equal(m.Expect.Time) {
		t.Errorf("issued %v, want %v", k.Issued(), m.Expect.Time)
	}
	return k
}

func sampleSettings(t *testing.T, source string) Settings {
	return Settings{
		Certificate: vectors.Path(t, source+"-kms-init.xml"),
		KeySets:     vectors.Path(t, source+"-kms-keyprov.xml"),
		Signers:     []mcptt.URI{"gms@streamwide.com"},
	}
}

func TestFromSampleDocumentsToSamplePackets(t *testing.T) {
	t.Parallel()
	r := vectors.Must(Load(sampleSettings(t, "constructed")))
	openSample(t, r, vectors.Read[vectors.Message](t, "streamwide-gmk.json"))

	m := vectors.Read[vectors.Message](t, "constructed-mscck.json")
	if len(m.SRTCP) != 3 {
		t.Fatalf("packets for %d CS IDs, want 3", len(m.SRTCP))
	}
	for _, v := range m.SRTCP {
		for _, first := range [][]byte{v.First, v.Unencrypted} {
			r.opened = memory{}
			k := openSample(t, r, m)
			for _, p := range [][]byte{first, v.Second} {
				vectors.Expect(t, "packet", vectors.Must(k.Open(nil, p)), m.RTCP)
				expectPacket(t, k, p, srtcp.ErrReplayed)
			}
			if id, _ := k.CSID(); id != v.CSID {
				t.Errorf("CS ID %d, want %d", id, v.CSID)
			}
		}
	}
}

func TestKeysIssuedToTheUIDsTextAreRefused(t *testing.T) {
	t.Parallel()
	_, err := Load(sampleSettings(t, "peer"))
	vectors.ExpectError(t, err, "peer-kms-keyprov.xml", "not issued to this identity")
}
