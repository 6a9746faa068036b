package qmi

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strconv"
	"strings"
	"time"

	"mbmsd/hal/qrtr"
	"mbmsd/modem"
	"mbmsd/modem/qmi/internal/client"
	"mbmsd/modem/qmi/internal/message"
	"mbmsd/modem/qmi/internal/transport"
)

// Transport says how to reach the modem.
type Transport string

// The values of Transport. The zero value means Auto.
const (
	Auto   Transport = "auto"   // QRTR for such a device, Proxy if qmi-proxy has the port open, else Direct
	Direct Transport = "direct" // the character device, which no other program may have open
	Proxy  Transport = "proxy"  // libqmi's qmi-proxy, as ModemManager uses
	QRTR   Transport = "qrtr"   // a modem inside the SoC
)

// EndpointType is the bus of a modem's data port.
type EndpointType string

// The values of EndpointType. The zero value means USB.
const (
	HSIC     EndpointType = "hsic"
	USB      EndpointType = "usb"
	PCIe     EndpointType = "pcie"
	Embedded EndpointType = "embedded"
	BAMDMUX  EndpointType = "bam-dmux"
)

// number gives the type's value on the wire, or 0.
func (t EndpointType) number() uint32 {
	return map[EndpointType]uint32{HSIC: 1, USB: 2, PCIe: 3, Embedded: 4, BAMDMUX: 5}[cmp.Or(t, USB)]
}

// Endpoint is the data port that a mux id belongs to.
type Endpoint struct {
	Type      EndpointType
	Interface uint32 // on USB, the interface number of the network link
}

func (e Endpoint) wire() message.Endpoint {
	return message.Endpoint{Type: e.Type.number(), Interface: e.Interface}
}

// Config says where a modem is and how to treat it. Only Device is required.
type Config struct {
	// Device is a path such as /dev/cdc-wdm0, or a QRTR node such as qrtr://0.
	Device    string
	Transport Transport
	// ProxySocket is qmi-proxy's Unix socket; "@qmi-proxy" by default.
	ProxySocket string

	// Interface is the modem's network link. With a MuxID, Info names the link
	// of that id instead.
	Interface string
	// MuxID puts the eMBMS call on its own channel, 1 to 254, of Endpoint.
	MuxID    uint8
	Endpoint Endpoint
	// SysfsRoot is "/sys" by default.
	SysfsRoot string

	// StateDir is where client ids are recorded, to be reclaimed after a crash.
	StateDir string

	// CommandTimeout is the wait for a response, 2 s by default. Silence is
	// noticed within PollInterval and twice this.
	CommandTimeout time.Duration
	// PollInterval is the pause between polls while there is Interest, 2 s by default.
	PollInterval time.Duration
	// ActivationTimeout is the wait for an activation's outcome, 10 s by default.
	ActivationTimeout time.Duration

	// Suspension declares a firmware's own suspension indication, if it has one.
	Suspension *SuspensionIndication

	Trace  modem.Tracer
	Logger *slog.Logger // nil logs nothing

	openQRTR func() (qrtr.Socket, error) // tests have no kernel with QRTR
}

const (
	qrtrScheme  = "qrtr://"
	maxMuxID    = 254
	maxLinkName = 15
	// minDuration keeps a mistyped unit from making the driver spin.
	minDuration = 10 * time.Millisecond
)

// Validate reports every setting that cannot be right. It touches no device.
func (c Config) Validate() error {
	var problems []error
	require := func(holds bool, format string, args ...any) {
		if !holds {
			problems = append(problems, fmt.Errorf("QMI "+format, args...))
		}
	}
	c = c.withDefaults()
	onQRTR := strings.HasPrefix(c.Device, qrtrScheme)
	_, badNode := c.node()
	require(c.Device != "" && (!onQRTR || badNode == nil), "device %q: want a path such as /dev/cdc-wdm0, or a node such as qrtr://0", c.Device)
	switch c.Transport {
	case Auto, Direct, Proxy, QRTR:
		require(c.Transport == Auto || onQRTR == (c.Transport == QRTR), "transport %q cannot reach device %q", c.Transport, c.Device)
	default:
		require(false, "transport %q: want auto, direct, proxy or qrtr", c.Transport)
	}
	require(len(c.Interface) <= maxLinkName && !strings.ContainsAny(c.Interface, "/ \t\n\x00") && c.Interface != "." && c.Interface != "..",
		"interface %q: want a link name of at most %d bytes", c.Interface, maxLinkName)
	require(c.MuxID <= maxMuxID, "mux id %d: want 1 to %d, or 0 for none", c.MuxID, maxMuxID)
	require(c.Endpoint.Type.number() != 0, "endpoint type %q: want hsic, usb, pcie, embedded or bam-dmux", c.Endpoint.Type)
	require(c.CommandTimeout >= minDuration, "command timeout %v: want at least %v", c.CommandTimeout, minDuration)
	require(c.PollInterval >= minDuration, "poll interval %v: want at least %v", c.PollInterval, minDuration)
	require(c.ActivationTimeout >= minDuration, "activation timeout %v: want at least %v", c.ActivationTimeout, minDuration)
	if c.Suspension != nil {
		err := c.Suspension.validate()
		require(err == nil, "suspension indication: %w", err)
	}
	return errors.Join(problems...)
}

func (c Config) withDefaults() Config {
	c.Transport = cmp.Or(c.Transport, Auto)
	c.ProxySocket = cmp.Or(c.ProxySocket, "@qmi-proxy")
	c.SysfsRoot = cmp.Or(c.SysfsRoot, "/sys")
	c.CommandTimeout = cmp.Or(c.CommandTimeout, 2*time.Second)
	c.PollInterval = cmp.Or(c.PollInterval, 2*time.Second)
	c.ActivationTimeout = cmp.Or(c.ActivationTimeout, 10*time.Second)
	c.Logger = cmp.Or(c.Logger, slog.New(slog.DiscardHandler))
	if c.openQRTR == nil {
		c.openQRTR = qrtr.Open
	}
	return c
}

func (c Config) node() (uint32, error) {
	node, err := strconv.ParseUint(strings.TrimPrefix(c.Device, qrtrScheme), 10, 32)
	return uint32(node), err
}

// connect opens the transport. The client has sent nothing yet.
func (c Config) connect(ctx context.Context) (*client.Client, error) {
	if err := c.Validate(); err != nil {
		return nil, err
	}
	c = c.withDefaults()
	t, err := c.openTransport(ctx)
	if err != nil {
		return nil, err
	}
	return client.New(t, client.Options{
		Device: c.Device, StateDir: c.StateDir, Timeout: c.CommandTimeout, Trace: c.Trace, Logger: c.Logger,
	}), nil
}

func (c Config) openTransport(ctx context.Context) (transport.Transport, error) {
	switch {
	case strings.HasPrefix(c.Device, qrtrScheme):
		node, _ := c.node() // validated
		socket, err := c.openQRTR()
		if err != nil {
			return nil, err
		}
		return transport.OverQRTR(socket, node), nil
	case c.Transport == Direct:
		return transport.OpenDirect(c.Device)
	case c.Transport == Proxy:
		return transport.OpenProxy(ctx, c.Device, c.ProxySocket)
	}
	return transport.OpenAuto(ctx, c.Device, c.ProxySocket)
}
