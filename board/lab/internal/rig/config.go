package rig

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"

	"github.com/pelletier/go-toml/v2"

	"mbmsd/board/lab/internal/device"
	"mbmsd/board/lab/internal/pf"
	"mbmsd/modem/at/atemu"
	"mbmsd/modem/qmi/qmiemu"
)

// table is a TOML table, as go-toml reads and writes one.
type table = map[string]any

// ConfigPath is the path of the daemon's configuration.
func (r *Rig) ConfigPath() string { return filepath.Join(r.Dir, "mbmsd.toml") }

// Configure writes the configuration anew, with extra in place of Options.TOML.
// The daemon reads it at its next start or SIGHUP.
func (r *Rig) Configure(extra string) error {
	var more table
	if err := toml.Unmarshal([]byte(extra), &more); err != nil {
		return fmt.Errorf("read the extra configuration: %w", err)
	}
	text, err := toml.Marshal(merge(r.config(), more))
	if err != nil {
		return fmt.Errorf("write the configuration: %w", err)
	}
	return os.WriteFile(r.ConfigPath(), text, 0o600)
}

func (r *Rig) config() table {
	config := table{
		"state_dir": filepath.Join(r.Dir, "state"),
		"socket":    r.Socket(),
		"user":      table{"mcptt_id": User, "public_id": pf.DefaultPublicID},
		"modem":     ModemTable(r.Modem),
	}
	if r.options.Tap != "" {
		modem := ModemTable(r.Modem)
		delete(modem, "suspension")
		config["modem"], modem["tap"] = modem, table{"format": r.options.Tap, "path": r.tapPath}
	}
	if r.SIP != nil {
		config["sip"] = table{"listen": r.DaemonSIP.String(), "proxy": r.SIP.Addr().String(), "register": r.options.Register}
	}
	if r.KMS != nil {
		signer := cmp.Or(r.options.Server.Identity, pf.DefaultIdentity)
		config["security"] = table{"kms_certificate": r.keyFiles.Certificate, "key_sets": r.keyFiles.KeySets, "signers": []any{signer}}
	}
	var sessions []any
	for _, c := range r.Calls[:r.standing] {
		s := c.Session
		sessions = append(sessions, table{"group": s.Group, "session_id": s.SessionID, "deliver": s.Deliver[0], "unicast": s.Unicast})
	}
	if sessions != nil {
		config["session"] = sessions
	}
	return config
}

// ModemTable gives the [modem] table with which the daemon uses an emulated modem.
func ModemTable(m *device.Modem) map[string]any {
	suspension := table{"urc": atemu.SuspensionURC}
	if m.Driver == device.QMI {
		s := qmiemu.SuspensionIndication()
		suspension = table{"qmi": table{
			"service": s.Service, "message": s.Message, "tmgis_tlv": s.TMGIsTLV, "others_tlv": s.OthersTLV,
			"state_tlv": s.StateTLV, "suspending": s.Suspending, "revoked": s.Revoked, "layout": s.Layout,
		}}
	}
	return table{"driver": m.Driver, "device": m.Path, "interface": m.Link.Name(), "suspension": suspension}
}

func merge(into, from table) table {
	for key, value := range from {
		switch old := into[key].(type) {
		case table:
			if more, ok := value.(table); ok {
				value = merge(old, more)
			}
		case []any:
			if more, ok := value.([]any); ok && key == "session" {
				value = append(old, more...) //nolint:gocritic // old is replaced
			}
		}
		into[key] = value
	}
	return into
}
