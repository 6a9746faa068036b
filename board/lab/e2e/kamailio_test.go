package e2e

import (
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"mbmsd/board/lab/internal/pf"
	"mbmsd/board/lab/internal/rig"
	"mbmsd/hal/testenv"
	"mbmsd/modem"
)

func TestThroughKamailio(t *testing.T) {
	t.Parallel()
	kamailio := testenv.Tool(t, "kamailio")
	if !testenv.InNamespace(t) {
		return
	}
	const password, token = "open sesame", "token-of-alice" // as in kamailio.cfg
	credentials := t.TempDir()
	b := start(t, rig.Options{Isolated: true, Protected: true, Bearers: 1, Calls: 1, Env: []string{"CREDENTIALS_DIRECTORY=" + credentials}})
	b.must(b.Stop())
	script := strings.NewReplacer("@PORT@", "5060", "@SERVER@", b.SIP.Addr().String()).Replace(string(readFromCheckout(t, "agent/internal/sip/testdata/kamailio.cfg")))
	for path, text := range map[string]string{
		filepath.Join(b.Dir, "kamailio.cfg"): script, filepath.Join(b.Dir, "password"): password + "\n", filepath.Join(credentials, "token"): token,
	} {
		b.must(os.WriteFile(path, []byte(text), 0o600))
	}
	startProxy := func() (stop func()) {
		return b.background(exec.Command(kamailio, "-f", filepath.Join(b.Dir, "kamailio.cfg"), "-DD", "-E", "-Y", b.Dir, "-w", b.Dir, "-m", "32", "-M", "8"))
	}
	b.Server.Serve(pf.Client{ID: rig.User, PublicID: pf.DefaultPublicID, Carrier: b.SIP.Carrier(pf.UDP, netip.MustParseAddrPort("127.0.0.1:5060"))})
	b.must(b.Configure(`
		log_level = "debug"
		[sip]
		proxy = "127.0.0.1:5060"
		register = true
		password_file = "password"
		access_token_file = "token"
		client_id = "urn:uuid:6f1c2a34-0000-4000-8000-000000000001"`))
	stopProxy := startProxy()
	b.start()
	call := b.Calls[0]
	b.must(b.Announce(t.Context()))
	call.Talk()
	b.hearBroadcast(call)
	b.skipReports()

	stopProxy() // it forgets the registration
	b.Modem.Radio.Notify(modem.Suspending, first)
	startProxy()
	b.told(suspending(first))
	b.heardWhole(call)
	b.keepsSecret(password, token)

	b.must(b.Stop())
	b.check(len(b.View().Listening) == 0, "the server believes %+v", b.View())
	b.refused(b.Announce(t.Context()), 480, "")
}
