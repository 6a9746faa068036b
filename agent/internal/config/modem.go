package config

import (
	"math"
	"time"

	"mbmsd/agent/internal/core"
	"mbmsd/board"
	"mbmsd/modem/at"
	"mbmsd/modem/qmi"
	"mbmsd/modem/tap"
)

const maxInitCommands = 32

func (c *Config) readModem(t *table) {
	m := &c.Modem
	m.Driver, m.QMI.StateDir = board.DriverAuto, c.StateDir
	optional(t, "driver", &m.Driver, oneOf(board.Drivers()...))
	optional(t, "device", &m.Device, words(`a path such as "/dev/ttyUSB2", or "qrtr://0"`))
	optional(t, "interface", &m.Interface, linkName())
	optional(t, "max_active", &c.Core.MaxActive, integer(1, core.MaxBearers))
	optional(t, "command_timeout", &m.AT.CommandTimeout, duration(100*time.Millisecond, time.Minute))
	optional(t, "activation_timeout", &m.AT.ActivationTimeout, duration(time.Second, 5*time.Minute))
	optional(t, "poll_interval", &m.AT.PollInterval, duration(100*time.Millisecond, time.Hour))
	m.QMI.CommandTimeout, m.QMI.ActivationTimeout, m.QMI.PollInterval = m.AT.CommandTimeout, m.AT.ActivationTimeout, m.AT.PollInterval
	m.AT.MaxActive = c.Core.MaxActive

	optional(t, "board", &m.Board, words("the name of a board profile"))
	optional(t, "profile_dir", &m.ProfileDir, t.file())
	optional(t, "allow_reset", &m.AllowReset, flag())
	optional(t, "allow_power_cycle", &m.AllowPowerCycle, flag())
	optional(t, "reset_interval", &m.ResetInterval, duration(time.Minute, year))

	t.table("at", func(t *table) { readAT(t, &m.AT) })
	t.table("qmi", func(t *table) { readQMI(t, &m.QMI) })
	t.table("suspension", func(t *table) { readSuspension(t, m) })
	t.table("tap", c.readTap)
	t.check(m.Validate())
}

func (c *Config) readTap(t *table) {
	if t.present() {
		c.Tap = &tap.Config{}
		required(t, "format", &c.Tap.Format, oneOf(tap.MACLTE, tap.Diag))
		required(t, "path", &c.Tap.Path, t.file())
	}
}

func readAT(t *table, c *at.Config) {
	optional(t, "baud", &c.Baud, integer(300, 4000000))
	optional(t, "command_gap", &c.CommandGap, duration(0, time.Second))
	if optional(t, "init", &c.InitCommands, listOf(words(`a command such as "AT+QURCCFG=..."`), maxInitCommands)) {
		checkAT(t, "init", at.Config{InitCommands: c.InitCommands})
	}
	t.table("formats", func(t *table) {
		f, command, pattern := &c.Formats, words("an AT command"), words("a regular expression")
		optional(t, "tmgi", &f.TMGI, oneOf("plain", "decimal", "24.008"))
		optional(t, "activate", &f.Activate, command)
		optional(t, "deactivate", &f.Deactivate, command)
		optional(t, "list", &f.List, command)
		optional(t, "list_line", &f.ListLine, pattern)
		optional(t, "changed", &f.Changed, pattern)
		optional(t, "sai_query", &f.SAIQuery, command)
		optional(t, "sai_line", &f.SAILine, pattern)
	})
}

// checkAT has the driver judge one setting, so that the fault gets that key's line.
func checkAT(t *table, key string, alone at.Config) {
	alone.Device = "any"
	if err := alone.Validate(); err != nil {
		t.fail(key, "%v", err)
	}
}

func readQMI(t *table, c *qmi.Config) {
	optional(t, "transport", &c.Transport, oneOf(qmi.Auto, qmi.Direct, qmi.Proxy, qmi.QRTR))
	optional(t, "proxy_socket", &c.ProxySocket, words(`a socket such as "@qmi-proxy"`))
	optional(t, "mux_id", &c.MuxID, integer[uint8](1, 254))
	optional(t, "endpoint_type", &c.Endpoint.Type, oneOf(qmi.USB, qmi.HSIC, qmi.PCIe, qmi.Embedded, qmi.BAMDMUX))
	optional(t, "endpoint_interface", &c.Endpoint.Interface, integer[uint32](0, math.MaxUint32))
}

func readSuspension(t *table, m *board.Settings) {
	if optional(t, "urc", &m.AT.SuspensionURC, words("a regular expression with the groups state and tmgis")) {
		checkAT(t, "urc", at.Config{SuspensionURC: m.AT.SuspensionURC})
	}
	t.table("qmi", func(t *table) {
		if !t.present() {
			return
		}
		s, tlv, state := &qmi.SuspensionIndication{Suspending: 1}, integer[uint8](1, math.MaxUint8), integer[uint32](0, math.MaxUint32)
		required(t, "service", &s.Service, integer[uint8](1, math.MaxUint8))
		required(t, "message", &s.Message, integer[uint16](0, math.MaxUint16))
		required(t, "tmgis_tlv", &s.TMGIsTLV, tlv)
		optional(t, "others_tlv", &s.OthersTLV, tlv)
		optional(t, "state_tlv", &s.StateTLV, tlv)
		optional(t, "suspending", &s.Suspending, state)
		optional(t, "revoked", &s.Revoked, state)
		optional(t, "layout", &s.Layout, oneOf(qmi.Counted8, qmi.Counted6, qmi.Packed8, qmi.Packed6))
		m.QMI.Suspension = s
	})
}
