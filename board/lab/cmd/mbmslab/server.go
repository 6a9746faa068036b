package main

import (
	"context"
	"flag"
	"fmt"
	"net"
	"net/netip"
	"os"

	"mbmsd/agent/keys/kmstest"
	"mbmsd/agent/mcptt/usage"
	"mbmsd/board/lab/internal/console"
	"mbmsd/board/lab/internal/device"
	"mbmsd/board/lab/internal/pf"
	"mbmsd/board/lab/internal/script"
	"mbmsd/board/lab/internal/timeline"
	"mbmsd/board/lab/internal/wait"
	"mbmsd/modem"
)

// defaultAir is where a lone server and a lone modem meet.
const defaultAir = "127.0.0.1:5080"

func serverCommand(flags *flag.FlagSet) func(context.Context) error {
	listen := addressFlag(flags, "listen", "127.0.0.1:5060", "`ADDR:PORT` at which to take SIP, by UDP and TCP")
	client := addressFlag(flags, "client", "127.0.0.1:5070", "`ADDR:PORT` of the client's SIP, until it registers")
	air := addressFlag(flags, "air", defaultAir, "`ADDR:PORT` of the mbmslab modem that gets what is broadcast")
	transport := choice(flags, "transport", "udp", "`PROTOCOL` of the server's requests", map[string]pf.Transport{"udp": pf.UDP, "tcp": pf.TCP})
	identity := uriFlag(flags, "identity", pf.DefaultIdentity, "the server's `URI`")
	user := uriFlag(flags, "user", pf.DefaultUser, "the user's MCPTT ID, a `URI`")
	publicID := uriFlag(flags, "public-id", pf.DefaultPublicID, "the user's public identity, a `URI`")
	form := choice(flags, "form", "latest", "`LAYOUT` of announcements", map[string]usage.Form{"latest": usage.Latest, "own-gpms": usage.OwnGPMS, "root-gpms": usage.RootGPMS})
	kms := parsed(flags, "kms", "", "protect subchannel control, with the `FILE` "+kmsFile+" of mbmslab kms", kmstest.Load)
	early := flags.Bool("early", false, "write subchannel control as early Release 13 did (MCCP)")
	return func(ctx context.Context) error {
		out := timeline.New(os.Stdout)
		say := out.Actor("server")
		media, err := net.ListenUDP("udp", &net.UDPAddr{IP: listen.Addr().AsSlice()})
		if err != nil {
			return err
		}
		defer media.Close()
		send := sender(media, say)
		f, err := pf.New(pf.Options{
			Identity: *identity, KMS: *kms, Form: *form, Early: *early, Say: say, Unicast: send,
			Broadcast: func(bearer modem.TMGI, to netip.AddrPort, packet []byte) {
				send(*air, device.Frame(bearer, to, packet))
			},
		})
		if err != nil {
			return err
		}
		defer f.Close()
		port, err := f.ListenSIP(*listen)
		if err != nil {
			return err
		}
		defer port.Close()
		f.Serve(pf.Client{ID: *user, PublicID: *publicID, Carrier: port.Carrier(*transport, *client)})
		say(fmt.Sprintf("%s takes SIP at %s, and serves %s at %s", *identity, *listen, *user, *client))
		server := console.Server{Function: f, User: *user, Say: say, Await: wait.Until}
		return obey(ctx, flags, script.New(out, server.Commands()...))
	}
}

// sender tells of the first failure to reach each address.
func sender(conn *net.UDPConn, say func(string)) func(netip.AddrPort, []byte) {
	failed := map[netip.AddrPort]bool{}
	return func(to netip.AddrPort, packet []byte) {
		if _, err := conn.WriteToUDPAddrPort(packet, to); err != nil && !failed[to] {
			failed[to] = true
			say(err.Error())
		}
	}
}
