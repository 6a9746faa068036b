package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"net"
	"os"
	"path/filepath"

	"github.com/pelletier/go-toml/v2"

	"mbmsd/board/lab/internal/console"
	"mbmsd/board/lab/internal/device"
	"mbmsd/board/lab/internal/link"
	"mbmsd/board/lab/internal/rig"
	"mbmsd/board/lab/internal/script"
	"mbmsd/board/lab/internal/timeline"
	"mbmsd/board/lab/internal/wait"
	"mbmsd/modem/emu"
)

func modemCommand(flags *flag.FlagSet) func(context.Context) error {
	driver := modemFlag(flags)
	path := parsed(flags, "device", "modem.tty", "`PATH` of the symbolic link to make to the control port", filepath.Abs)
	name := flags.String("interface", "lo", "`NAME` of the link; any but lo is made as a TUN or veth, which takes CAP_NET_ADMIN")
	air := addressFlag(flags, "air", defaultAir, "`ADDR:PORT` at which to take what mbmslab server broadcasts")
	return func(ctx context.Context) (err error) {
		conn, err := net.ListenPacket("udp", air.String())
		if err != nil {
			return err
		}
		defer conn.Close()
		kinds := []link.Kind{link.TUN, link.Veth}
		if *name == "lo" {
			kinds = []link.Kind{link.Loopback}
		}
		l, err := link.Open(*name, kinds...)
		if err != nil {
			return err
		}
		m, err := device.New(*driver, *path, emu.NewRadio(rig.TMGI(0)), l)
		if err != nil {
			return err
		}
		defer func() { err = errors.Join(err, m.Unplug()) }()
		go m.ServeAir(conn)

		settings, err := toml.Marshal(map[string]any{"modem": rig.ModemTable(m)})
		if err != nil {
			return err
		}
		fmt.Printf("Bearer %s is on air. Broadcast link: %s. For mbmsd.toml:\n\n%s\n", rig.TMGI(0), l, settings)
		if m.DiagPath != "" {
			fmt.Printf("# Its diagnostic port, for [modem.tap], is %s.\n\n", m.DiagPath)
		}
		out := timeline.New(os.Stdout)
		modem := console.Modem{Device: m, Say: out.Actor("radio"), Await: wait.Until}
		return obey(ctx, flags, script.New(out, modem.Commands()...))
	}
}
