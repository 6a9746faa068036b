package armboard

import (
	"context"
	"fmt"
	"time"

	"mbmsd/agent/api"
	"mbmsd/board/lab/internal/rig"
	"mbmsd/board/lab/internal/voice"
	"mbmsd/board/lab/internal/wait"
)

const (
	packetRate = 50 // a second, in each call
	loadCalls  = 32
	loadTime   = 20 * time.Second
)

// Pieces of shell.
const (
	mainPID  = "$(systemctl show --property MainPID --value mbmsd)"
	routes   = `"$(ip route show proto 77)"`
	isActive = "systemctl is-active mbmsd"
)

// settings point the rig's configuration at the service's own places.
const settings = `
state_dir = "/var/lib/mbmsd"
socket = "/run/mbmsd/mbmsd.sock"
modem.device = "` + portPath + `"
security = { kms_certificate = "kms-init.xml", key_sets = "kms-keyprov.xml" }
`

// trial takes one package through its life. The server announces only once, so
// each later step that hears the call shows that announcements and keys were kept.
type trial struct {
	arch, deb, laterDeb string
	usb                 *adapter
	rig                 *rig.Rig
}

func (t *trial) run(ctx context.Context) error {
	for _, step := range []struct {
		claim string
		show  func(context.Context) error
	}{
		{"installed, enabled and ready, in its sandbox", t.install},
		{"a protected call is heard, with a modem plugged in after the start", t.call},
		{"members of the group may use the API, and others may not", t.access},
		{"a reload of a bad file warns, and the call goes on", t.reload},
		{"unplugged, the call goes to unicast; replugged, back to broadcast", t.replug},
		{"the watchdog replaces a stopped process, and announcements survive", t.watchdog},
		{"an upgrade keeps configuration and state", t.upgrade},
		{"every call of the load is heard", t.load},
		{"a stop leaves no route", t.stop},
		{"removal after SIGKILL leaves no route; a purge leaves no file", t.remove},
	} {
		if err := step.show(ctx); err != nil {
			report("%s  FAILED  %s", t.arch, step.claim)
			return err
		}
		report("%s  ok  %s", t.arch, step.claim)
	}
	if err := t.usb.unplug(ctx); err != nil {
		return err
	}
	return t.rig.Close()
}

func (t *trial) install(ctx context.Context) error {
	elfClass := map[string]string{"armv7": "1", "arm64": "2"}[t.arch]
	return check(ctx, `
		dpkg --add-architecture armhf
		dpkg --install `+t.deb+`
		systemctl is-enabled mbmsd
		`+isActive+`
		cd /proc/`+mainPID+`
		test $(od -An -j4 -N1 -tu1 exe) = `+elfClass+`
		grep "^Uid:.$(id -u mbmsd)\b" status
		test $(grep -cE '^(Cap(Eff|Bnd):.0+1000|NoNewPrivs:.1|Seccomp:.2)$' status) = 4
		test ! -e root/var/log -a ! -w root/etc -a ! -w root/sys/kernel
		test -w root/sys/devices/virtual/net/lo/flags
		systemd-analyze security --offline=true --threshold=20 /lib/systemd/system/mbmsd.service >/dev/null`)
}

func (t *trial) call(ctx context.Context) (err error) {
	t.rig, err = rig.New(ctx, rig.Options{
		Mbmsd: "/usr/bin/mbmsd", Isolated: true, Protected: true, Bearers: 8, Calls: loadCalls, TOML: settings,
	})
	if err != nil {
		return err
	}
	// QEMU's adapter has a fixed USB id, which takes a modem's place in the rules.
	err = check(ctx, `
		sed '/"0125"/ { s/"2c7c"/"0403"/; s/"0125"/"6001"/; s/"03"/"00"/ }' /lib/udev/rules.d/78-mbmsd.rules >/etc/udev/rules.d/78-mbmsd.rules
		udevadm control --reload
		cd `+t.rig.Dir+`
		for name in kms-init.xml kms-keyprov.xml; do install -D -m 600 $name /etc/credstore/mbmsd.$name; done
		install -m 644 mbmsd.toml `+configPath+`
		systemctl restart mbmsd`)
	if err != nil {
		return err
	}
	if err := t.usb.plug(ctx, t.rig); err != nil {
		return err
	}
	if err := t.rig.Announce(ctx); err != nil {
		return err
	}
	t.rig.Calls[0].Talk()
	if err := t.hear(ctx); err != nil {
		return err
	}
	return check(ctx, `
		udevadm info `+portPath+` | grep ID_MM_PORT_IGNORE=1
		systemctl show --property StatusText mbmsd | grep '1 of 32 sessions on broadcast'`)
}

func (*trial) access(ctx context.Context) error {
	return check(ctx, `
		as() { setpriv --reuid nobody --regid nogroup $1 mbmsctl notify not-suspending `+rig.TMGI(0).String()+`; }
		as --groups=mbmsd
		if as --clear-groups; then exit 1; fi`)
}

func (t *trial) reload(ctx context.Context) error {
	for _, step := range []struct{ edit, warnings string }{{"$a nonsense", "1"}, {"$d", "0"}} {
		if err := check(ctx, "sed -i '"+step.edit+"' "+configPath+"; systemctl reload mbmsd"); err != nil {
			return err
		}
		if err := eventually(ctx, "test $(mbmsctl status --json | grep -c 'mbmsd.toml: line') = "+step.warnings); err != nil {
			return err
		}
		if err := t.hear(ctx); err != nil {
			return err
		}
	}
	return check(ctx, "CREDENTIALS_DIRECTORY=/run/credentials/mbmsd.service mbmsd --check")
}

func (t *trial) replug(ctx context.Context) error {
	if err := t.usb.unplug(ctx); err != nil {
		return err
	}
	if err := t.rig.AwaitPath(ctx, t.rig.Calls[0], api.Unicast); err != nil {
		return err
	}
	if err := t.rig.Modem.Unplug(); err != nil {
		return err
	}
	if err := t.usb.plug(ctx, t.rig); err != nil {
		return err
	}
	return t.hear(ctx)
}

func (t *trial) watchdog(ctx context.Context) error {
	const restarts = "test $(systemctl show --property NRestarts --value mbmsd) = "
	start := time.Now()
	if err := check(ctx, restarts+"0; kill -STOP "+mainPID); err != nil {
		return err
	}
	if err := eventually(ctx, restarts+"1; "+isActive); err != nil {
		return err
	}
	report("%s      ready again %.0f s after SIGSTOP", t.arch, time.Since(start).Seconds())
	if err := t.hear(ctx); err != nil {
		return err
	}
	return check(ctx, fmt.Sprintf("journalctl --unit mbmsd --since @%d | grep 'Watchdog timeout'", start.Unix()))
}

func (t *trial) upgrade(ctx context.Context) error {
	err := check(ctx, `
		dpkg --install `+t.laterDeb+`
		cmp `+t.rig.ConfigPath()+` `+configPath+`
		mbmsctl status --json | grep '"version".*+upgrade'`)
	if err != nil {
		return err
	}
	return t.hear(ctx)
}

func (t *trial) load(ctx context.Context) error {
	for _, call := range t.rig.Calls[1:] {
		call.Talk()
		defer call.Idle()
		if err := t.rig.AwaitPath(ctx, call, api.Broadcast); err != nil {
			return err
		}
	}
	start, first := time.Now(), t.sent()
	if err := wait.Sleep(ctx, loadTime); err != nil {
		return err
	}
	seconds, end := time.Since(start).Seconds(), t.sent()
	memory, err := shell(ctx, `awk '/^(VmRSS|VmHWM|RssAnon):/ { printf "%s %.1f MiB  ", $1, $2 / 1024 }' /proc/`+mainPID+`/status`)
	if err != nil {
		return err
	}
	var sent, heard int
	for i, call := range t.rig.Calls {
		if err := t.rig.Hear(ctx, call, 5); err != nil { // so that nothing counted is still on its way
			return err
		}
		tally := t.rig.Sink.Tally(call.Spec().SSRC, first[i], end[i])
		sent, heard = sent+tally.Sent, heard+tally.Heard
	}
	report("%s      %d calls at %.0f packets/s in all, %d of %d packets heard", t.arch, len(t.rig.Calls), float64(sent)/seconds, heard, sent)
	report("%s      %s", t.arch, memory)
	return nil
}

func (t *trial) sent() (counts []voice.Serial) {
	for _, call := range t.rig.Calls {
		counts = append(counts, call.Progress(rig.User).Sent)
	}
	return counts
}

func (t *trial) stop(ctx context.Context) error {
	if err := check(ctx, "test -n "+routes+"; systemctl stop mbmsd; test -z "+routes+"; systemctl start mbmsd"); err != nil {
		return err
	}
	return t.hear(ctx)
}

// remove spoils the configuration first, or the next start would clean up.
func (*trial) remove(ctx context.Context) error {
	return check(ctx, `
		test -n `+routes+`
		echo 'nonsense' >>`+configPath+`
		kill -KILL `+mainPID+`
		dpkg --remove mbmsd
		test -z `+routes+`
		test -s `+configPath+` -a -d /var/lib/mbmsd
		dpkg --purge mbmsd
		test ! -e /etc/mbmsd -a ! -e /var/lib/mbmsd
		test -z "$(find /etc/systemd -name 'mbmsd*')"`)
}
