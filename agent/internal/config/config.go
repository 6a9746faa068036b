// Package config reads the daemon's TOML file, once and strictly. A fault is
// told by its line, its key and what is allowed there.
package config

import (
	"errors"
	"fmt"
	"io"
	"log/slog"
	"math"
	"os"
	"path/filepath"
	"strings"
	"time"

	"mbmsd/agent/api"
	"mbmsd/agent/internal/core"
	"mbmsd/agent/internal/envelope"
	"mbmsd/agent/keys"
	"mbmsd/agent/mcptt/text"
	"mbmsd/board"
	"mbmsd/modem/tap"
)

// DefaultPath is where the configuration is looked for.
const DefaultPath = "/etc/mbmsd/mbmsd.toml"

// MaxSize bounds the file, in octets.
const MaxSize = 1 << 20

// Config is a checked configuration. docs/configuration.md describes each key.
type Config struct {
	Path     string // of the file, absolute
	StateDir string
	Socket   string
	Group    string
	LogLevel slog.Level
	Trace    Trace

	User  envelope.User
	SIP   *SIP // nil when the call client carries SIP
	Modem board.Settings
	Tap   *tap.Config // nil without [modem.tap]
	Core  core.Settings

	Keys                         *keys.Settings // nil without KMS documents
	AllowClearBearerAnnouncement bool

	Sessions []api.Session
	Bearers  []Bearer
}

// Load reads a file. Relative paths in it start at its folder.
func Load(path string) (*Config, error) {
	data, err := readFile(path, MaxSize)
	if err != nil {
		return nil, fmt.Errorf("read the configuration: %w", err)
	}
	return Parse(path, data)
}

func readFile(path string, limit int) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	data, err := io.ReadAll(io.LimitReader(file, int64(limit)+1))
	if len(data) > limit {
		return nil, fmt.Errorf("%s is larger than the limit of %d octets", path, limit)
	}
	return data, err
}

// Parse is Load for a file that has been read already.
func Parse(path string, data []byte) (*Config, error) {
	data, err := text.Decode(data)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	root, err := parseDocument(path, data)
	if err != nil {
		return nil, err
	}
	c := &Config{StateDir: "/var/lib/mbmsd", Socket: api.DefaultSocket, Core: core.DefaultSettings()}
	c.Path, _ = filepath.Abs(path) // empty if the working directory is gone
	c.read(root)
	if err := root.err(); err != nil {
		return nil, err
	}
	return c, nil
}

func (c *Config) read(t *table) {
	const longestSocketPath = 107 // sun_path, less its NUL
	optional(t, "state_dir", &c.StateDir, t.file())
	if optional(t, "socket", &c.Socket, t.file()) && len(c.Socket) > longestSocketPath {
		t.fail("socket", "a path of %d octets; allowed: at most %d", len(c.Socket), longestSocketPath)
	}
	optional(t, "group", &c.Group, words("a group's name or number, in quotes"))
	var level string
	if optional(t, "log_level", &level, oneOf("debug", "info", "warn", "error")) {
		t.check(c.LogLevel.UnmarshalText([]byte(level)))
	}
	t.table("user", c.readUser)
	t.table("sip", c.readSIP)
	t.table("modem", c.readModem)
	t.table("reception", c.readReception)
	t.table("reports", c.readReports)
	t.table("security", c.readSecurity)
	t.table("trace", c.readTrace)
	t.tables("session", core.MaxSessions, c.readSession)
	t.tables("bearer", core.MaxBearers, c.readBearer)
	t.close()
}

func (c *Config) readUser(t *table) {
	required(t, "mcptt_id", &c.User.MCPTTID, uri())
	c.User.PublicID = c.User.MCPTTID
	optional(t, "public_id", &c.User.PublicID, uri())
}

const year = 365 * 24 * time.Hour

func (c *Config) readReception(t *table) {
	s := &c.Core
	optional(t, "bad_snr", &s.BadSNR, decibels())
	optional(t, "good_snr", &s.GoodSNR, decibels())
	if s.GoodSNR < s.BadSNR {
		t.fail("good_snr", "%g dB is below bad_snr; allowed: %g dB or more", s.GoodSNR, s.BadSNR)
	}
	optional(t, "good_after", &s.GoodAfter, duration(0, time.Minute))
	optional(t, "map_timeout", &s.MapTimeout, duration(time.Second, time.Hour))
	optional(t, "announcement_lifetime", &s.AnnouncementLifetime, duration(0, year))
	optional(t, "ignore_service_areas", &s.IgnoreServiceAreas, flag())
}

func (c *Config) readReports(t *table) {
	optional(t, "one_tmgi_per_message", &c.Core.OneTMGIPerReport, flag())
	optional(t, "flap_interval", &c.Core.FlapInterval, duration(0, time.Minute))
	location := true
	optional(t, "location", &location, flag())
	c.Core.LeaveLocation = !location
}

func (c *Config) readSecurity(t *table) {
	s := keys.Settings{User: c.User.MCPTTID, MaxClockSkew: keys.DefaultMaxClockSkew}
	hasKeys := t.has("kms_certificate") || t.has("key_sets") || t.has("signers")
	if hasKeys {
		c.Keys = &s
	}
	requiredIf(hasKeys, t, "kms_certificate", &s.Certificate, t.secret())
	requiredIf(hasKeys, t, "key_sets", &s.KeySets, t.secret())
	requiredIf(hasKeys, t, "signers", &s.Signers, listOf(signer(), keys.MaxSigners))
	optional(t, "max_clock_skew", &s.MaxClockSkew, duration(0, 100*year))
	optional(t, "cs_ids", &s.CSIDs, listOf(integer[uint8](0, math.MaxUint8), 8))
	optional(t, "allow_clear_bearer_announcement", &c.AllowClearBearerAnnouncement, flag())
	optional(t, "require_protection", &c.Core.RequireProtection, flag())
}

// CheckFiles opens what the configuration names, as the daemon would.
func (c *Config) CheckFiles() error {
	var errs []error
	if c.Keys != nil {
		_, err := keys.Load(*c.Keys)
		errs = append(errs, err)
	}
	if c.SIP != nil {
		errs = append(errs, c.SIP.checkFiles())
	}
	return errors.Join(errs...)
}

// CanReplace says which changes since old would take a restart.
func (c *Config) CanReplace(old *Config) error {
	var changed []string
	note := func(what string, same bool) {
		if !same {
			changed = append(changed, what)
		}
	}
	note("state_dir", c.StateDir == old.StateDir)
	note("socket", c.Socket == old.Socket)
	note("group", c.Group == old.Group)
	note("[user]", c.User == old.User)
	note("whether there is a [sip]", (c.SIP == nil) == (old.SIP == nil))
	if len(changed) > 0 {
		return fmt.Errorf("it takes a restart to change %s", strings.Join(changed, ", "))
	}
	return nil
}
