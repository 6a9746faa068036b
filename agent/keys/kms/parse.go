package kms

import (
	"encoding/hex"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"mbmsd/agent/keys/mikey"
	"mbmsd/agent/mcptt"
	"mbmsd/agent/mcptt/text"
)

// ParseCertificates reads a KmsInit or KmsCertCache response. An XML signature
// on it is not checked.
func ParseCertificates(data []byte) ([]Certificate, error) {
	m, err := parseResponse(data)
	if err != nil {
		return nil, err
	}
	found := append(m.Init.certificates(), m.Cache.certificates()...)
	if len(found) == 0 && m.KeyProv != nil {
		return nil, errors.New("it holds key sets (KmsKeyProv), not a certificate (KmsInit)")
	}
	return readAll("KmsCertificate", found, MaxCertificates, (*fields).certificate)
}

// ParseKeySets reads a KmsKeyProv response whose keys are not wrapped under a
// transport key. An XML signature on it is not checked.
func ParseKeySets(data []byte) ([]KeySet, error) {
	m, err := parseResponse(data)
	if err != nil {
		return nil, err
	}
	var found []keySet
	if m.KeyProv != nil {
		found = m.KeyProv.KeySets
	} else if m.Init != nil || m.Cache != nil {
		return nil, errors.New("it holds a certificate, not key sets (KmsKeyProv)")
	}
	return readAll("KmsKeySet", found, MaxKeySets, (*fields).keySet)
}

func parseResponse(data []byte) (message, error) {
	var r response
	if err := text.UnmarshalXML(data, &r); err != nil {
		return message{}, fmt.Errorf("not a KMS response: %w", err)
	}
	if r.Signed != nil {
		r = *r.Signed
	}
	if r.Error != nil {
		return message{}, fmt.Errorf("it holds the KMS's error %.20q: %.200q", r.Error.Code, r.Error.Text)
	}
	return r.Message, nil
}

func (b *body) certificates() []certificate {
	if b == nil {
		return nil
	}
	all := b.Certificates
	for _, signed := range b.Signed {
		all = append(all, signed.Certificates...)
	}
	return all
}

func readAll[X, T any](name string, elements []X, limit int, read func(*fields, X) T) ([]T, error) {
	if len(elements) == 0 {
		return nil, fmt.Errorf("it holds no %s", name)
	}
	if len(elements) > limit {
		return nil, fmt.Errorf("it holds %d %s elements, limit %d", len(elements), name, limit)
	}
	all := make([]T, len(elements))
	for i, element := range elements {
		var f fields
		if all[i] = read(&f, element); f.err != nil {
			return nil, fmt.Errorf("%s %d: %w", name, i+1, f.err)
		}
	}
	return all, nil
}

// fields converts an element's children and keeps the first error.
type fields struct{ err error }

func (f *fields) fail(name, format string, args ...any) {
	if f.err == nil {
		f.err = fmt.Errorf("%s %s", name, fmt.Sprintf(format, args...))
	}
}

func (f *fields) certificate(x certificate) Certificate {
	f.supported("UserIdFormat", x.UserIDFormat, uidFormat)
	if x.ParameterSet != "" {
		f.supported("ParameterSet", x.ParameterSet, parameterSet)
	}
	c := Certificate{
		Domain: mikey.Domain{
			KMS:    f.uri("KmsUri", x.KMSURI),
			Period: f.number("UserKeyPeriod", x.UserKeyPeriod),
			Offset: f.number("UserKeyOffset", x.UserKeyOffset),
		},
		External:   x.Role == roleExternal,
		ValidFrom:  f.time("ValidFrom", x.ValidFrom),
		ValidTo:    f.time("ValidTo", x.ValidTo),
		Revoked:    x.Revoked,
		PubEncKey:  f.hex("PubEncKey", f.required("PubEncKey", x.PubEncKey)),
		PubAuthKey: f.hex("PubAuthKey", f.required("PubAuthKey", x.PubAuthKey)),
	}
	if c.Period == 0 {
		f.fail("UserKeyPeriod", "is zero")
	}
	return c
}

func (f *fields) keySet(x keySet) KeySet {
	if x.RSK.Wrapped != nil {
		f.fail("UserDecryptKey", "is wrapped under a transport key, which is not supported; provision it in clear")
	}
	return KeySet{
		KMS:     f.uri("KmsUri", x.KMSURI),
		User:    f.uri("UserUri", x.UserURI),
		UserID:  strings.TrimSpace(x.UserID),
		Period:  uint64(f.number("KeyPeriodNo", x.KeyPeriodNo)),
		Revoked: x.Revoked,
		RSK:     f.hex("UserDecryptKey", f.required("UserDecryptKey", x.RSK.Hex)),
		SSK:     f.hex("UserSigningKeySSK", x.SSK.Hex),
		PVT:     f.hex("UserPubTokenPVT", x.PVT.Hex),
	}
}

func (f *fields) required(name, value string) string {
	value = strings.TrimSpace(value)
	if value == "" {
		f.fail(name, "is missing")
	}
	return value
}

func (f *fields) supported(name, value, want string) {
	if value = f.required(name, value); value != want {
		f.fail(name, "is %.40q; only %s is supported", value, want)
	}
}

// uri demands no scheme, as a KMS is often named by a bare host.
func (f *fields) uri(name, value string) string {
	if value = f.required(name, value); len(value) > mcptt.MaxURILength {
		f.fail(name, "has %d octets, limit %d", len(value), mcptt.MaxURILength)
	}
	return value
}

func (f *fields) number(name, value string) uint32 {
	n, err := strconv.ParseUint(f.required(name, value), 10, 32)
	if err != nil {
		f.fail(name, "is %.40q, not a whole number below 2^32", value)
	}
	return uint32(n)
}

// hex never quotes the value, which may be a secret.
func (f *fields) hex(name, value string) []byte {
	b, err := hex.DecodeString(strings.Join(strings.Fields(value), ""))
	if err != nil {
		f.fail(name, "is not pairs of hexadecimal digits")
	}
	return b
}

// time reads an xsd:dateTime, taking one without a zone as UTC.
func (f *fields) time(name, value string) time.Time {
	value = strings.TrimSpace(value)
	for _, layout := range []string{time.RFC3339, "2006-01-02T15:04:05"} {
		if t, err := time.Parse(layout, value); err == nil {
			return t.UTC()
		}
	}
	if value != "" {
		f.fail(name, "is %.40q, not a date and time", value)
	}
	return time.Time{}
}
