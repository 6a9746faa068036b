package csk_test

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"strings"
	"testing"

	"mbmsd/agent/keys/csk"
	"mbmsd/agent/keys/internal/vectors"
)

const content = "<mcpttURI>sip:a@b</mcpttURI>"

var (
	secret = []byte("sixteen octets..")
	key    = vectors.Must(csk.New(0x20000001, secret, "sip:a@b"))
)

func TestSealThenOpen(t *testing.T) {
	t.Parallel()
	sealed := key.Seal([]byte(content))
	vectors.Expect(t, "content", vectors.Must(key.Open(sealed)), []byte(content))
	if bytes.Equal(sealed, key.Seal([]byte(content))) {
		t.Error("the IV was used twice")
	}
}

func TestOpensAnElementBuiltStepByStep(t *testing.T) {
	t.Parallel()
	mac := hmac.New(sha256.New, secret)
	mac.Write([]byte("\x51sip:a@b\x00\x07\x20\x00\x00\x01\x00\x04"))
	iv := []byte("twelve octet")
	aead := vectors.Must(cipher.NewGCM(vectors.Must(aes.NewCipher(mac.Sum(nil)[16:]))))
	value := base64.StdEncoding.EncodeToString(aead.Seal(bytes.Clone(iv), iv, []byte(content), nil))
	// The prefixes are declared on an ancestor, and the value is folded.
	element := fmt.Appendf(nil, `
		<e:EncryptedData><d:KeyInfo><d:KeyName> IAAAAQ== </d:KeyName></d:KeyInfo>
		<e:CipherData><e:CipherValue>%s
			%s</e:CipherValue></e:CipherData></e:EncryptedData>`, value[:20], value[20:])
	vectors.Expect(t, "content", vectors.Must(key.Open(element)), []byte(content))
}

func TestOpenNamesTheCause(t *testing.T) {
	t.Parallel()
	sealed := string(key.Seal([]byte(content)))
	for element, cause := range map[string]string{
		strings.Replace(sealed, "aes128-gcm", "aes128-cbc", 1):                    "algorithm",
		strings.Replace(sealed, "IAAAAQ==", "IAAAAg==", 1):                        "another key",
		strings.Replace(sealed, "<CipherValue>", "<CipherValue>!", 1):             "CipherValue",
		strings.Replace(sealed, "<CipherValue>", "<CipherValue>AAAA", 1):          "altered",
		string(vectors.Must(csk.New(key.ID(), secret, "sip:c@b")).Seal([]byte{})): "another user",
		"<EncryptedData/>": "altered",
		content:            "EncryptedData",
		sealed + strings.Repeat(" ", csk.MaxSize): "limit",
	} {
		_, err := key.Open([]byte(element))
		vectors.ExpectError(t, err, "CSK 20000001", cause)
	}
	_, err := csk.New(1, secret[1:], "sip:a@b")
	vectors.ExpectError(t, err, "15 octets")
}

func FuzzOpen(f *testing.F) {
	f.Add(key.Seal([]byte(content)))
	f.Fuzz(func(t *testing.T, element []byte) {
		if got, err := key.Open(element); err == nil && string(got) != content {
			t.Errorf("opened to %q", got)
		}
	})
}
