package e2e

import (
	"encoding/json"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"mbmsd/agent/api"
	"mbmsd/board/lab/internal/daemon"
	"mbmsd/board/lab/internal/pf"
	"mbmsd/board/lab/internal/rig"
	"mbmsd/board/lab/internal/voice"
	"mbmsd/hal/testenv"
)

// reader follows docs/integration.md to the letter.
type reader struct {
	*bench
	call *pf.Call
}

// block gives the guide's first example that holds some text.
func (r *reader) block(text string) string {
	r.t.Helper()
	for _, match := range regexp.MustCompile("(?s)```\\w+\n(.*?)```").FindAllSubmatch(readFromCheckout(r.t, "docs/integration.md"), -1) {
		if example := string(match[1]); strings.Contains(example, text) {
			return example
		}
	}
	r.t.Fatalf("the guide has no example with %q", text)
	return ""
}

func (b *bench) shell(script string) *exec.Cmd {
	cmd := exec.Command("sh", "-ec", script)
	cmd.Dir, cmd.Env = b.Dir, append(os.Environ(), "PATH="+b.Dir+":"+os.Getenv("PATH"))
	return cmd
}

// install puts mbmsd and mbmsctl where shell finds them.
func (b *bench) install() {
	b.must(os.Symlink(os.Getenv(daemon.PathVariable), filepath.Join(b.Dir, "mbmsd")))
	b.run(exec.Command(testenv.Tool(b.t, "go"), "build", "-buildvcs=false", "-o", b.Dir, "mbmsd/agent/cmd/mbmsctl"))
}

// hears waits for voice that comes by broadcast alone.
func (r *reader) hears(in *inbox) {
	r.t.Helper()
	r.await("the server to choose broadcast", func() bool { return r.call.Progress(rig.User).Path == api.Broadcast })
	next := voice.Packet(r.call.Spec().SSRC, r.call.Progress(rig.User).Sent)
	r.call.SendVoice()
	r.await("voice", func() bool {
		return slices.ContainsFunc(in.all(), func(p []byte) bool { return slices.Equal(p, next) })
	})
}

// ends waits until the server knows that the session has ended.
func (r *reader) ends() {
	r.t.Helper()
	r.await("the session's end", func() bool { return len(r.View().Sessions) == 0 })
}

func addAddress(link netlink.Link, prefix string) {
	sure(0, netlink.AddrAdd(link, sure(netlink.ParseAddr(prefix))))
	sure(0, netlink.LinkSetUp(link))
}

// makeLAN puts a host behind br-lan, in a network namespace of its own.
// Its one socket takes both its own packets and the group's.
func (r *reader) makeLAN() (lan *inbox) {
	cpe, made := sure(os.Open("/proc/thread-self/ns/net")), make(chan struct{})
	defer cpe.Close()
	go func() {
		defer close(made)
		runtime.LockOSThread() // for good
		sure(0, unix.Unshare(unix.CLONE_NEWNET))
		pair := netlink.NewVeth(netlink.LinkAttrs{Name: "eth0", TxQLen: -1})
		pair.PeerName, pair.PeerNamespace = "br-lan", netlink.NsFd(cpe.Fd())
		sure(0, netlink.LinkAdd(pair))
		addAddress(pair, "192.168.1.20/24")
		member := sure(net.ListenMulticastUDP("udp4", sure(net.InterfaceByName("eth0")), &net.UDPAddr{IP: net.IPv4(239, 10, 0, 1), Port: 6000}))
		lan = r.newInbox(member)
	}()
	<-made
	addAddress(sure(netlink.LinkByName("br-lan")), "192.168.1.1/24")
	return lan
}

func TestIntegrationGuide(t *testing.T) {
	t.Parallel()
	if !testenv.InNamespace(t) {
		return
	}
	// With IPv4, the lab's broadcast would come from the guide's proxy, which is this host.
	r := &reader{bench: startOnHost(t, rig.Options{Bearers: 1, IPv6: true})}
	r.install()
	addAddress(sure(netlink.LinkByName("lo")), "192.0.2.1/32")
	addAddress(sure(netlink.LinkByName("lo")), "192.0.2.10/32")
	proxy := sure(r.Server.ListenSIP(netip.MustParseAddrPort("192.0.2.1:5060")))
	defer proxy.Close()
	defer func() { r.must(r.Stop()) }() // while the proxy still answers
	r.Server.Serve(pf.Client{ID: rig.User, PublicID: pf.DefaultPublicID, Carrier: proxy.Carrier(pf.UDP, netip.MustParseAddrPort("192.0.2.10:5070"))})

	t.Log("2. Start the daemon")
	config := r.block("[user]")
	r.writeConfig([]byte(config))
	commands := strings.Split(r.block("--check"), "\n")
	r.run(r.shell(commands[0]))
	r.start()
	r.run(r.shell(commands[2]))
	r.must(r.Server.Announce(t.Context(), r.Bearers...))
	r.run(r.shell("mbmsctl wait listening"))

	t.Log("3. Join the session")
	spec := r.Plan.Call(0, "fire", first)
	spec.SessionID = "sip:12345@controller1.example.org"
	r.call = sure(r.Server.Open(spec))
	r.must(r.call.Add(rig.User, netip.AddrPort{}))
	r.must(r.call.Map())
	client := r.newInbox(sure(net.ListenPacket("udp", "127.0.0.1:6000")))
	interrupt := r.background(r.shell(r.block("--deliver 127.0.0.1")))
	r.hears(client)
	interrupt()
	r.ends()

	program := sure(net.Dial("unix", api.DefaultSocket))
	sure(program.Write([]byte(r.block("daemon.Join") + "\x00")))
	r.hears(client)
	r.must(program.Close())
	r.ends()

	t.Log("6. Deliver to a LAN")
	r.writeConfig([]byte(config + r.block("[[session]]")))
	r.restart()
	r.awaitWarning("br-lan") // which comes up after the daemon
	lan := r.makeLAN()
	r.hears(lan)
	r.writeConfig([]byte(config))
	r.restart()
	r.background(r.shell(r.block("--interface br-lan")))
	r.hears(lan)
	r.await("a copy for the host and one for the group", func() bool { return len(lan.all()) == 3 })
}

func TestSuspensionNoticeByHand(t *testing.T) {
	inBothModes(t, func(t *testing.T, o rig.Options) {
		b, call := startCall(t, o)
		b.install()
		for _, report := range []string{suspending(first), not(suspending(first))} {
			b.run(b.shell("mbmsctl --socket mbmsd.sock notify " + report))
			b.told(report)
		}
		b.hearBroadcast(call)
		var status api.Status
		b.must(json.Unmarshal([]byte(b.run(b.shell("mbmsctl --socket mbmsd.sock status --json"))), &status))
		b.check(status.Sessions[0].Path == api.Broadcast && status.Sessions[0].Reason != "", "sessions: %+v", status.Sessions)
		b.heardWhole(call)
	})
}
