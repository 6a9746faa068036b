package apitest

import (
	"time"

	"mbmsd/agent/api"
	"mbmsd/modem"
)

// TMGI gives a bearer in the test network 001-01.
func TMGI(service uint32) modem.TMGI {
	return modem.TMGI{Service: service, PLMN: modem.PLMN{MCC: 1, MNC: 1, MNCDigits: 2}}
}

// BusyStatus is a daemon with one call on broadcast, one on unicast, and every optional part.
func BusyStatus() api.Status {
	const server = "sip:pf@mcptt.example.org"
	return api.Status{
		Version: "1.2.3",
		User:    "sip:alice@mcptt.example.org",
		Modem: api.ModemStatus{
			Ready: true, Driver: "at-mediatek", Device: "/dev/ttyUSB2", Manufacturer: "Example", Model: "LTE-1", Revision: "r7",
			Capabilities: api.Capabilities{Activation: "yes", ServiceAreas: "yes", Quality: "yes", SuspensionNotice: "no", MaxActive: 8},
			Coverage:     "mbms", PLMN: "00101", CellID: new(uint32(257)), TAC: new(uint16(7)), ServiceAreas: []modem.SAI{1, 2},
			MBSFNAreas: []api.MBSFNArea{{ID: 1, SNR: new(float32(18.3))}, {ID: 2}},
		},
		Link:       api.LinkStatus{Name: "wwan0", Up: true},
		Signalling: api.SignallingStatus{Mode: api.ModeUserAgent, Up: true, Owed: 1, LastError: "503 Service Unavailable"},
		Bearers: []api.BearerStatus{
			{TMGI: TMGI(1), Server: server, QCI: 65, ServiceAreas: []modem.SAI{1}, InArea: true, Needed: true, Active: true,
				GPMS: "239.1.1.1:5000", Joined: true, Listening: true, Reason: "active, in area and joined", Reported: api.ReportedListening,
				SNR: new(float32(18.3)), Protected: true, KeyID: "6A1B2C3D", CSID: new(uint8(4))},
			{TMGI: TMGI(2), Server: server, ServiceAreas: []modem.SAI{9}, Reason: "outside its service area", Reported: api.ReportedUnsure},
		},
		Sessions: []api.SessionStatus{
			{Group: "sip:fire@mcptt.example.org", SessionID: "sip:1@controller.example.org", Standing: true, Path: api.Broadcast,
				Reason: "mapped to a bearer that is heard", Reported: api.ReportedListening, TMGI: new(TMGI(1)), Media: "239.1.2.1:6000",
				Floor: "239.1.2.1:6002", Joined: true,
				Traffic: api.Traffic{Broadcast: 1480, Unicast: 40, Delivered: 1497, Duplicates: 22, Echoes: 1, Lost: 3, JitterMS: 1.5}},
			{Group: "sip:medic@mcptt.example.org", SessionID: "sip:2@controller.example.org", Path: api.Unicast,
				Reason: unmapped, UnicastNeeded: true, Reported: api.ReportedNotListening},
		},
		Keys:     &api.KeyStatus{Usable: true, KeySets: 2, ValidUntil: new(time.Date(2030, 1, 31, 0, 0, 0, 0, time.UTC))},
		Location: &api.LocationStatus{Triggers: []string{"cell change"}, Unserved: []string{"distance (no position source)"}},
		Tap:      &api.TapStatus{Format: "mac-lte", Path: "/run/srsue/mac.pcap", Open: true, MCCH: 12, Scheduling: 340, Notices: 1},
		Warnings: []string{"state is not saved: no space left on device"},
		Counters: map[string]uint64{"sip_refused": 2, "modem_malformed": 0, "reports_sent": 5},
		Process:  api.ProcessStatus{PID: 42, Goroutines: 17, HeapBytes: 1 << 20, Allocations: 9000},
	}
}
