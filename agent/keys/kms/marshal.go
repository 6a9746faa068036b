package kms

import (
	"encoding/xml"
	"fmt"
	"time"
)

// Reply says who a response is from and for, and when it was made.
type Reply struct {
	KMS, User string
	Time      time.Time
}

// MarshalInit writes the response that carries the KMS's certificate.
func (r Reply) MarshalInit(c Certificate) ([]byte, error) {
	role := "Root"
	if c.External {
		role = roleExternal
	}
	return r.marshal("init", message{Init: &body{Version: "1.0.0", Certificates: []certificate{{
		Version:       "1.1.0",
		Role:          role,
		KMSURI:        c.KMS,
		ValidFrom:     formatTime(c.ValidFrom),
		ValidTo:       formatTime(c.ValidTo),
		Revoked:       c.Revoked,
		UserIDFormat:  uidFormat,
		UserKeyPeriod: fmt.Sprint(c.Period),
		UserKeyOffset: fmt.Sprint(c.Offset),
		PubEncKey:     fmt.Sprintf("%X", c.PubEncKey),
		PubAuthKey:    fmt.Sprintf("%X", c.PubAuthKey),
		ParameterSet:  parameterSet,
	}}}})
}

// MarshalKeyProv writes the response that carries key sets, in clear.
func (r Reply) MarshalKeyProv(sets ...KeySet) ([]byte, error) {
	content := func(key []byte) keyContent {
		return keyContent{Type: "KeyContentType", Hex: fmt.Sprintf("%X", key)}
	}
	b := &body{Version: "1.0.0"}
	for _, s := range sets {
		b.KeySets = append(b.KeySets, keySet{
			Version:     "1.1.0",
			KMSURI:      s.KMS,
			UserURI:     s.User,
			UserID:      s.UserID,
			KeyPeriodNo: fmt.Sprint(s.Period),
			Revoked:     s.Revoked,
			RSK:         content(s.RSK),
			SSK:         content(s.SSK),
			PVT:         content(s.PVT),
		})
	}
	return r.marshal("keyprov", message{KeyProv: b})
}

func (r Reply) marshal(request string, m message) ([]byte, error) {
	root := struct {
		XMLName xml.Name `xml:"urn:3gpp:ns:mcsecKMSInterface:1.0 KmsResponse"`
		XSI     string   `xml:"xmlns:xsi,attr"`
		Version string   `xml:",attr"`
		response
	}{XSI: "http://www.w3.org/2001/XMLSchema-instance", Version: "1.0.0", response: response{
		UserURI: r.User,
		KMSURI:  r.KMS,
		Time:    formatTime(r.Time),
		URL:     "https://" + r.KMS + "/keymanagement/identity/v1/" + request,
		Message: m,
	}}
	data, err := xml.MarshalIndent(root, "", "  ")
	if err != nil {
		return nil, fmt.Errorf("write KMS %s response: %w", request, err)
	}
	return fmt.Appendf(nil, "%s%s\n", xml.Header, data), nil
}

func formatTime(t time.Time) string {
	if t.IsZero() {
		return ""
	}
	return t.UTC().Format(time.RFC3339)
}
