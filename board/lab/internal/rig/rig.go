// Package rig puts the real mbmsd between an emulated modem, a participating
// function and a counting call client. The demo, the end-to-end tests and the
// benchmarks all stand on it.
package rig

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/vishvananda/netlink"

	"mbmsd/agent/api"
	"mbmsd/agent/keys/kmstest"
	"mbmsd/board/lab/internal/daemon"
	"mbmsd/board/lab/internal/device"
	"mbmsd/board/lab/internal/link"
	"mbmsd/board/lab/internal/pf"
	"mbmsd/board/lab/internal/voice"
	"mbmsd/modem"
	"mbmsd/modem/emu"
)

// User is the MCPTT ID that the daemon serves.
const User = pf.DefaultUser

// Rig is one bench. Its parts are safe for concurrent use; its own methods are
// for one goroutine.
type Rig struct {
	Dir     string // holds the configuration, keys, state, socket and log
	Modem   *device.Modem
	Server  *pf.Function
	SIP     *pf.SIP // nil if attached
	Sink    *voice.Sink
	KMS     *kmstest.KMS // nil unless protected
	Plan    pf.Plan
	Bearers []pf.Bearer // on air, but not yet announced
	Calls   []*Call
	// DaemonSIP is where the daemon takes SIP, unless attached.
	DaemonSIP netip.AddrPort

	// Process and API are nil while the daemon is stopped.
	Process *daemon.Process
	API     *api.Client

	options  Options
	keyFiles kmstest.Files
	standing int // how many of Calls are in the configuration
	tapPath  string
	unicast  *net.UDPConn
	undo     []func() error
}

// New builds the bench and writes the daemon's configuration. Start runs the daemon.
func New(ctx context.Context, o Options) (*Rig, error) {
	r := &Rig{options: o, Plan: pf.Plan{IPv6: o.IPv6}}
	for _, step := range []func() error{
		r.makeDir,
		func() (err error) { r.options.Mbmsd, err = daemon.Find(ctx, o.Mbmsd, r.Dir); return err },
		r.makeModem, r.makeTap, r.makeKeys, r.makeServer, r.makeSignalling, r.makeCalls,
		func() error { return r.Configure(o.TOML) },
	} {
		if err := step(); err != nil {
			return nil, errors.Join(err, r.Close())
		}
	}
	return r, nil
}

// Close stops the daemon, takes the bench down and deletes Dir. It fails if
// the daemon does not exit cleanly.
func (r *Rig) Close() error {
	errs := []error{r.Stop()}
	for _, undo := range slices.Backward(r.undo) {
		errs = append(errs, undo())
	}
	r.undo = nil
	return errors.Join(errs...)
}

func (r *Rig) makeDir() (err error) {
	if r.Dir, err = os.MkdirTemp("", "mbmslab"); err == nil {
		r.undo = append(r.undo, func() error { return os.RemoveAll(r.Dir) })
	}
	return err
}

// TMGI gives the n-th bearer's, counted from 0, in the emulated cell's network.
func TMGI(n int) modem.TMGI {
	return modem.TMGI{Service: uint32(n + 1), PLMN: modem.PLMN{MCC: 1, MNC: 1, MNCDigits: 2}}
}

func (r *Rig) makeModem() error {
	l, err := r.openLink()
	if err != nil {
		return err
	}
	if l.Kind() == link.Loopback { // which other benches may share
		port, err := freePort()
		if err != nil {
			return errors.Join(err, l.Remove())
		}
		r.Plan.Port = port.Port()
	}
	var onAir []modem.TMGI
	for n := range r.options.Bearers + r.options.MediaBearers {
		b := r.Plan.Bearer(TMGI(n))
		if n >= r.options.Bearers {
			b.GPMS = netip.AddrPort{}
		}
		r.Bearers, onAir = append(r.Bearers, b), append(onAir, b.TMGI)
	}
	r.Modem, err = device.New(cmp.Or(r.options.Modem, device.DefaultDriver), filepath.Join(r.Dir, "modem"), emu.NewRadio(onAir...), l)
	if err == nil {
		r.undo = append(r.undo, r.Modem.Unplug)
	}
	return err
}

func (r *Rig) openLink() (*link.Link, error) {
	o := r.options
	kinds := slices.DeleteFunc([]link.Kind{link.TUN, link.Veth, link.Loopback}, func(k link.Kind) bool {
		return k != cmp.Or(o.Link, k) || (k == link.Loopback && o.IPv6) || (k != link.Loopback && !o.Isolated)
	})
	if len(kinds) == 0 {
		return nil, errors.New("make the broadcast link: IPv6 needs a TUN or veth, and those need a network namespace")
	}
	if o.Isolated {
		// The namespace inherits rp_filter, which wants a default route, as any handset has.
		route := &netlink.Route{LinkIndex: 1, Dst: &net.IPNet{IP: net.IPv4zero, Mask: net.CIDRMask(0, 32)}, Priority: 4096}
		if err := netlink.RouteReplace(route); err != nil {
			return nil, fmt.Errorf("add a default route by loopback: %w", err)
		}
	}
	return link.Open(cmp.Or(o.Interface, "wwan0"), kinds...)
}

func (r *Rig) makeKeys() (err error) {
	if !r.options.Protected {
		return nil
	}
	if r.KMS, err = kmstest.New(pf.KMSName, kmstest.Month); err == nil {
		r.keyFiles, err = r.KMS.WriteFiles(r.Dir, User, time.Now(), time.Now().Add(kmstest.Month))
	}
	return err
}

func (r *Rig) makeServer() (err error) {
	if r.unicast, err = net.ListenUDP("udp4", &net.UDPAddr{IP: localhost.AsSlice()}); err != nil {
		return err
	}
	r.undo = append(r.undo, r.unicast.Close)
	o := r.options.Server
	o.KMS, o.Say = r.KMS, r.options.Timeline.Actor("server")
	o.Broadcast = func(bearer modem.TMGI, to netip.AddrPort, packet []byte) {
		r.carry(api.Broadcast, packet, func() { r.Modem.Receive(bearer, to, packet) })
	}
	o.Unicast = func(to netip.AddrPort, packet []byte) {
		r.carry(api.Unicast, packet, func() { _, _ = r.unicast.WriteToUDPAddrPort(packet, to) }) // the Sink shows a loss
	}
	if r.options.SourceSpecific {
		o.Source = r.Modem.Link.Source(r.Plan.Bearer(TMGI(0)).GPMS.Addr())
	}
	if r.Server, err = pf.New(o); err != nil {
		return err
	}
	r.undo = append(r.undo, func() error { r.Server.Close(); return nil })
	r.Server.Serve(pf.Client{ID: User, PublicID: pf.DefaultPublicID})
	return nil
}

func (r *Rig) carry(path api.Path, packet []byte, deliver func()) {
	if r.options.Impair == nil {
		deliver()
		return
	}
	r.options.Impair(path, packet, deliver)
}

func (r *Rig) makeSignalling() error {
	if r.options.Attached {
		return nil
	}
	own, err := freePort()
	if err != nil {
		return err
	}
	if r.SIP, err = r.Server.ListenSIP(own); err != nil {
		return err
	}
	r.undo = append(r.undo, r.SIP.Close)
	r.DaemonSIP, err = freePort()
	r.Server.Serve(pf.Client{ID: User, PublicID: pf.DefaultPublicID, Carrier: r.SIP.Carrier(cmp.Or(r.options.Transport, pf.UDP), r.DaemonSIP)})
	return err
}
