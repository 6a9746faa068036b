package config

import (
	"errors"
	"fmt"
	"net/netip"
	"strings"
	"time"

	"mbmsd/agent/internal/envelope"
	"mbmsd/agent/internal/sip"
	"mbmsd/agent/mcptt/text"
)

// Limits of the [sip] table.
const (
	maxTrusted    = 32
	maxSecretSize = 16 << 10
)

// SIP configures the daemon's own user agent. It names secrets, and holds none.
type SIP struct {
	Listen, Proxy string
	Transport     sip.Transport
	Trusted       []netip.Prefix
	KeepAlive     time.Duration
	TLS           sip.TLSOptions

	Register                      bool
	Expires                       time.Duration
	Username, ClientID            string
	PasswordFile, AccessTokenFile string
}

func (c *Config) readSIP(t *table) {
	if !t.present() {
		return
	}
	s := new(SIP)
	optional(t, "listen", &s.Listen, hostPort(`"127.0.0.1:5070"`))
	required(t, "proxy", &s.Proxy, hostPort(`"proxy.example.org:5060"`))
	optional(t, "transport", &s.Transport, oneOf(sip.UDP, sip.TCP, sip.TLS))
	optional(t, "trusted", &s.Trusted, listOf(network(), maxTrusted))
	optional(t, "keep_alive", &s.KeepAlive, duration(0, time.Hour))
	optional(t, "register", &s.Register, flag())
	optional(t, "expires", &s.Expires, duration(time.Second, year))
	optional(t, "username", &s.Username, words("a name in quotes"))
	optional(t, "password_file", &s.PasswordFile, t.secret())
	optional(t, "access_token_file", &s.AccessTokenFile, t.secret())
	optional(t, "client_id", &s.ClientID, words(`a URN such as "urn:uuid:..."`))
	t.table("tls", func(t *table) {
		optional(t, "ca_file", &s.TLS.CAFile, t.secret())
		optional(t, "server_name", &s.TLS.ServerName, words("a host name"))
		optional(t, "cert_file", &s.TLS.CertFile, t.secret())
		optional(t, "key_file", &s.TLS.KeyFile, t.secret())
	})
	if c.SIP = s; c.User.PublicID != "" {
		_, err := sip.New(s.Options(c.User), sip.Handlers{}) // it opens nothing
		t.check(err)
	}
}

// Options gives the user agent's options. It reads each secret when it needs it.
func (s *SIP) Options(user envelope.User) sip.Options {
	return sip.Options{
		Listen: s.Listen, Proxy: s.Proxy, Transport: s.Transport, Trusted: s.Trusted, KeepAlive: s.KeepAlive, TLS: s.TLS,
		User: user, Register: s.Register, Expires: s.Expires, Username: s.Username, ClientID: s.ClientID,
		Password: secretIn(s.PasswordFile), AccessToken: secretIn(s.AccessTokenFile),
	}
}

//go:noinline // a copy at each call costs flash
func secretIn(path string) sip.Secret {
	if path == "" {
		return nil
	}
	return func() (string, error) {
		data, err := readFile(path, maxSecretSize)
		if err != nil {
			return "", err
		}
		if data, err = text.Decode(data); err != nil {
			return "", fmt.Errorf("%s: %w", path, err)
		}
		secret := strings.TrimRight(string(data), "\n")
		if secret == "" || strings.Contains(secret, "\n") {
			return "", fmt.Errorf("%s must hold one line: the secret", path)
		}
		return secret, nil
	}
}

func (s *SIP) checkFiles() error {
	var errs []error
	for _, secret := range []sip.Secret{secretIn(s.PasswordFile), secretIn(s.AccessTokenFile)} {
		if secret != nil {
			_, err := secret()
			errs = append(errs, err)
		}
	}
	for _, path := range []string{s.TLS.CAFile, s.TLS.CertFile, s.TLS.KeyFile} {
		if path != "" {
			_, err := readFile(path, MaxSize)
			errs = append(errs, err)
		}
	}
	return errors.Join(errs...)
}
