package kms_test

import (
	"encoding/binary"
	"encoding/json"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"
	"unicode/utf16"

	"mbmsd/agent/keys/internal/vectors"
	"mbmsd/agent/keys/kms"
	"mbmsd/agent/keys/mikey"
)

var (
	reply       = kms.Reply{KMS: "kms.example.org", User: "sip:a&b@example.org", Time: time.Unix(18e8, 0).UTC()}
	certificate = kms.Certificate{
		Domain:   mikey.Domain{KMS: reply.KMS, Period: 600, Offset: 5},
		External: true, Revoked: true, ValidFrom: reply.Time, ValidTo: reply.Time.Add(time.Hour),
		PubEncKey: []byte{4, 0xe1}, PubAuthKey: []byte{4, 0xa1},
	}
	keySet = kms.KeySet{
		KMS: reply.KMS, User: reply.User, UserID: "00", Period: 77, Revoked: true,
		RSK: []byte{0x5e, 0xc2}, SSK: []byte{0x55}, PVT: []byte{4, 0xbb},
	}
	initXML    = string(vectors.Must(reply.MarshalInit(certificate)))
	keyProvXML = string(vectors.Must(reply.MarshalKeyProv(keySet)))
)

func replace(document string, pairs ...string) []byte {
	return []byte(strings.NewReplacer(pairs...).Replace(document))
}

// forms gives a document as different servers and editors would store it.
func forms(document string) map[string][]byte {
	wide := []byte{0xff, 0xfe}
	for _, unit := range utf16.Encode([]rune(string(replace(document, "UTF-8", "UTF-16", "\n", "\r\n")))) {
		wide = binary.LittleEndian.AppendUint16(wide, unit)
	}
	return map[string][]byte{
		"as written":  []byte(document),
		"with a BOM":  []byte("\ufeff" + document),
		"UTF-16":      wide,
		"no zone":     replace(document, "Z<", "<"),
		"cache":       replace(document, "KmsInit", "KmsCertCache"),
		"namespace":   replace(document, "Interface:1.0", "Interface:0.9"),
		"white space": replace(document, "5EC2", "\n 5e\n c2 ", ">600<", "> 600 <", ">true<", "> 1 <"),
		"signed": replace(document,
			"<KmsResponse", "<SignedKmsResponse><KmsResponse", "</KmsResponse>", "</KmsResponse><Signature/></SignedKmsResponse>",
			"<KmsCertificate", "<SignedKmsCertificate><KmsCertificate", "</KmsCertificate>", "</KmsCertificate></SignedKmsCertificate>"),
	}
}

func TestDocumentsReadBackInEveryForm(t *testing.T) {
	t.Parallel()
	for name, data := range forms(initXML) {
		if got, err := kms.ParseCertificates(data); err != nil || !reflect.DeepEqual(got, []kms.Certificate{certificate}) {
			t.Errorf("%s: %+v, %v", name, got, err)
		}
	}
	for name, data := range forms(keyProvXML) {
		if got, err := kms.ParseKeySets(data); err != nil || !reflect.DeepEqual(got, []kms.KeySet{keySet}) {
			t.Errorf("%s: %+v, %v", name, got, err)
		}
	}
}

func TestOtherPartiesDocuments(t *testing.T) {
	t.Parallel()
	for _, source := range []string{"peer", "constructed"} {
		c := vectors.Must(kms.ParseCertificates(vectors.File(t, source+"-kms-init.xml")))[0]
		s := vectors.Must(kms.ParseKeySets(vectors.File(t, source+"-kms-keyprov.xml")))[0]
		if uid := fmt.Sprintf("%x", c.UID(s.User, s.Period)); uid != s.UserID {
			t.Errorf("%s: UID %s, want %s", source, uid, s.UserID)
		}
		sizes := []int{len(c.PubEncKey), len(c.PubAuthKey), len(s.RSK), len(s.SSK), len(s.PVT)}
		if !slices.Equal(sizes, []int{257, 65, 257, 32, 65}) {
			t.Errorf("%s: keys of %v octets", source, sizes)
		}
	}
}

func TestErrorsNameTheCause(t *testing.T) {
	t.Parallel()
	for cause, data := range map[string][]byte{
		"not a KMS response":    []byte(initXML[:200]),
		"no KmsCertificate":     []byte("<html/>"),
		"holds key sets":        []byte(keyProvXML),
		`error "403": "denied"`: []byte("<KmsResponse><KmsError><ErrorCode>403</ErrorCode><ErrorMsg>denied</ErrorMsg></KmsError></KmsResponse>"),
		`UserIdFormat is "1"`:   replace(initXML, "Format>2", "Format>1"),
		`ParameterSet is "2"`:   replace(initXML, "Set>1", "Set>2"),
		"UserKeyPeriod is zero": replace(initXML, ">600<", ">0<"),
		`UserKeyOffset is "-5"`: replace(initXML, ">5<", ">-5<"),
		"PubEncKey is missing":  replace(initXML, "04E1", ""),
		"not a date":            replace(initXML, "<ValidTo>", "<ValidTo>soon"),
		"KmsUri has":            replace(initXML, "kms.", strings.Repeat("k", 600)),
	} {
		_, err := kms.ParseCertificates(data)
		vectors.ExpectError(t, err, cause)
	}
	for cause, data := range map[string][]byte{
		"holds a certificate":                      []byte(initXML),
		"no KmsKeySet":                             vectors.Must(reply.MarshalKeyProv()),
		"limit 64":                                 vectors.Must(reply.MarshalKeyProv(slices.Repeat([]kms.KeySet{keySet}, kms.MaxKeySets+1)...)),
		"wrapped under a transport key":            replace(keyProvXML, "5EC2", "<xenc:EncryptedKey/>"),
		"KmsKeySet 1: UserDecryptKey is not pairs": replace(keyProvXML, "5EC2", "5EC2G"),
	} {
		_, err := kms.ParseKeySets(data)
		if vectors.ExpectError(t, err, cause); strings.Contains(err.Error(), "5EC2") {
			t.Errorf("%q quotes the key", err)
		}
	}
}

func TestKeySetPrintsNoKey(t *testing.T) {
	t.Parallel()
	bare := kms.KeySet{User: keySet.User, Period: keySet.Period}
	show := func(s kms.KeySet) string { return fmt.Sprintf("%v %#v %s", s, &s, vectors.Must(json.Marshal(s))) }
	if show(keySet) != show(bare) {
		t.Error(show(keySet))
	}
}

func FuzzParse(f *testing.F) {
	f.Add([]byte(initXML))
	f.Add(forms(keyProvXML)["signed"])
	f.Fuzz(func(t *testing.T, data []byte) {
		certificates, _ := kms.ParseCertificates(data)
		for _, c := range certificates {
			if c.Period == 0 || c.KMS == "" || len(c.PubAuthKey) == 0 {
				t.Errorf("incomplete: %+v", c)
			}
		}
		sets, _ := kms.ParseKeySets(data)
		for _, s := range sets {
			if s.User == "" || len(s.RSK) == 0 {
				t.Errorf("incomplete: %v", s)
			}
		}
	})
}
