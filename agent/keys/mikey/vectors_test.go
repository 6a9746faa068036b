package mikey

import (
	"testing"

	"mbmsd/agent/keys/internal/kdf"
	"mbmsd/agent/keys/internal/vectors"
)

func TestUIDVectors(t *testing.T) {
	t.Parallel()
	all := vectors.Read[[]struct {
		URI            string
		KMS            string `json:"kms_uri"`
		Period, Offset uint32
		Number         uint64 `json:"period_no"`
		UID            vectors.Hex
	}](t, "uid-vectors.json")
	if len(all) != 6 {
		t.Fatalf("%d vectors, want 6", len(all))
	}
	for _, v := range all {
		uid := Domain{v.KMS, v.Period, v.Offset}.UID(v.URI, v.Number)
		vectors.Expect(t, "UID", uid[:], v.UID)
	}
}

func TestDerivationVectors(t *testing.T) {
	t.Parallel()
	all := vectors.Read[struct {
		Masters []struct {
			TGK, Rand vectors.Hex
			CSID      uint8       `json:"cs_id"`
			CSBID     vectors.Hex `json:"csb_id"`
			Key       vectors.Hex `json:"master_key"`
			Salt      vectors.Hex `json:"master_salt"`
			GMKID     vectors.Hex `json:"gmk_id"`
			Sender    string      `json:"sender_uri"`
		} `json:"master_key_and_salt"`
		DPCK []struct {
			Key, DPCK vectors.Hex
			ID        vectors.Hex `json:"key_id"`
		}
	}](t, "kdf-vectors.json")
	if len(all.Masters) != 6 || len(all.DPCK) != 1 {
		t.Fatalf("%d and %d vectors, want 6 and 1", len(all.Masters), len(all.DPCK))
	}
	for _, v := range all.Masters {
		m := Message{KeyID: v.CSBID.Uint32(), PRF: HMACSHA256, Rand: v.Rand}
		key, salt := m.Master(v.TGK, v.CSID)
		vectors.Expect(t, "master key", key[:], v.Key)
		vectors.Expect(t, "master salt", salt[:], v.Salt)
		// The daemon needs no GUK-ID (TS 33.180 F.1.3), but it checks the generic function.
		if v.Sender != "" {
			userSalt := vectors.Hex(kdf.Derive(v.TGK, 0x50, []byte(v.Sender))[12:]).Uint32() & (1<<28 - 1)
			vectors.Expect(t, "GUK-ID", keyIDOctets(v.GMKID.Uint32()^userSalt), v.CSBID)
		}
	}
	v := all.DPCK[0]
	vectors.Expect(t, "DPCK", kdf.Derive(v.Key, fcPayloadKey, v.ID), v.DPCK)
}

func TestOtherPartiesMessages(t *testing.T) {
	t.Parallel()
	for name, want := range map[string]struct {
		csIDs      string
		parameters bool
	}{
		"constructed-mscck":     {"", false},
		"softil-csk-parse-only": {"", false},
		"streamwide-csk":        {"\x06", true},
		"streamwide-gmk":        {"\x04", true},
		"streamwide-gmk-legacy": {"\x01\x02", true},
		"streamwide-pck":        {"", true},
	} {
		t.Run(name, func(t *testing.T) {
			v := vectors.Read[vectors.Message](t, name+".json")
			m := vectors.Must(Parse(v.Data))
			vectors.Expect(t, "CSB ID", keyIDOctets(m.KeyID), v.Decoded.CSBID)
			if PurposeOf(m.KeyID) != Purpose(v.Expect.Purpose) || string(m.CSIDs) != want.csIDs || m.CheckPolicy() != nil {
				t.Errorf("a %v with CS IDs %v and policy %v", PurposeOf(m.KeyID), m.CSIDs, m.Policy)
			}
			for _, p := range v.Decoded.Payloads {
				fields := map[string][]byte{"RAND": m.Rand, "SAKKE": m.Encapsulated, "EXT": m.KeyParameters, "SIGN": m.Signature}
				if p.Type == "IDR" {
					fields[p.Type] = []byte(*m.identityField(p.Role))
				}
				if got, ok := fields[p.Type]; ok {
					vectors.Expect(t, p.Type, got, p.Value)
				}
			}
			if len(v.Expect.Plaintext) > 0 {
				vectors.Expect(t, "key parameters", vectors.Must(m.unseal(v.Expect.Key)), v.Expect.Plaintext)
			}
			if p, err := m.OpenKeyParameters(v.Expect.Key); (err == nil && p == KeyParameters{Active: true}) != want.parameters {
				t.Errorf("key parameters %+v, %v", p, err)
			}
		})
	}
}

func TestMarshalReproducesASample(t *testing.T) {
	t.Parallel()
	data := vectors.Read[vectors.Message](t, "constructed-mscck.json").Data
	vectors.Expect(t, "message", rewrite(vectors.Must(Parse(data))), data)
}
