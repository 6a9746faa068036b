package sip

import (
	"crypto/md5"
	"errors"
	"fmt"
	"net"
	"os"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"mbmsd/agent/internal/envelope"
	"mbmsd/hal/testenv"
)

const challengeHeader = `WWW-Authenticate: Digest realm="ims", nonce="n1"`

// RFC 3261 10.2 and RFC 3608.
func TestARegistrationsLife(t *testing.T) {
	t.Parallel()
	var reads atomic.Int32
	proxy := newPeer(t, loopback)
	c := start(t, Options{Proxy: proxy.address(), Register: true, ClientID: clientID, AccessToken: func() (string, error) {
		return fmt.Sprint("token<", reads.Add(1)), nil
	}})
	contact := "Contact: <sip:alice@" + c.address() + ">"
	first := proxy.expect("REGISTER sip:ims.example.org SIP/2.0", "Expires: 600\r\n", "token&lt;1", clientID,
		contact+`;+g.3gpp.mcptt;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt"`)
	first.answer(423, "Min-Expires: 1800")
	callID := first.CallID().Value()
	proxy.expect("Expires: 1800", "CSeq: 2 ", callID).answer(200, "Expires: 1800",
		`Contact: "Other, phone" <sip:alice@192.0.2.1>;expires=900, <sip:alice@`+c.address()+`>;`+envelope.ServiceTag+`;expires=1`)
	c.fresh()

	proxy.expect("REGISTER", "CSeq: 3 ", callID, "token&lt;3").answer(200, "Service-Route: <sip:a.example.org;lr>, <sip:b.example.org;lr>")
	c.counted(registrations, 2)
	result := c.sendAsync(t.Context(), listening(1))
	proxy.expect("Route: <sip:" + proxy.address() + ";lr>,<sip:a.example.org;lr>,<sip:b.example.org;lr>\r\n").answer(200)
	c.outcome(result, "200")
	if len(c.states) != 0 {
		t.Errorf("a refresh gave the state %+v", <-c.states)
	}

	c.Close() // It returns though nobody answers.
	proxy.expect("REGISTER", contact, "Expires: 0\r\n", "Content-Length: 0\r\n")
}

// RFC 3261 22.3, with the arithmetic of RFC 2617 3.2.2.1.
func TestAReportAnswersItsChallengeAndRemembersIt(t *testing.T) {
	t.Parallel()
	hash := func(s string) string { return fmt.Sprintf("%x", md5.Sum([]byte(s))) }
	want := `response="` + hash(hash("private:ims:"+password)+":n2:"+hash("MESSAGE:"+string(server))) + `"`
	proxy := newPeer(t, loopback)
	c := start(t, Options{Proxy: proxy.address(), Transport: TCP, Username: "private", Password: secret(password)})
	result := c.sendAsync(t.Context(), listening(1))
	proxy.expect("CSeq: 1 ").answer(407,
		`Proxy-Authenticate: Digest realm="ims", nonce="n1", algorithm=AKAv1-MD5`, `Proxy-Authenticate: Digest realm="ims", nonce="n2"`)
	proxy.expect("CSeq: 2 ", "Proxy-Authorization: Digest", want).answer(200)
	c.outcome(result, "200")

	result = c.sendAsync(t.Context(), suspending(1))
	for range maxChallenges + 1 {
		proxy.expect(want).answer(407, `Proxy-Authenticate: Digest realm="ims", nonce="n2"`)
	}
	c.outcome(result, "407")
}

func TestFailuresAreNamedAndRetried(t *testing.T) {
	t.Parallel()
	var readable atomic.Bool
	proxy := newPeer(t, loopback)
	c := start(t, Options{Proxy: proxy.address(), Register: true, AccessToken: func() (string, error) {
		if !readable.Swap(true) {
			return "", os.ErrPermission
		}
		return token, nil
	}})
	c.down("read the access token: permission denied")
	proxy.expect("REGISTER").answer(401, challengeHeader)
	c.down("refused with 401")
	proxy.expect("REGISTER").answer(200)
	c.fresh()
}

func TestRefusedReportsCauseFewRegistrations(t *testing.T) {
	t.Parallel()
	proxy := newPeer(t, loopback)
	c := start(t, Options{Proxy: proxy.address(), Register: true})
	for i := range 3 * doubtBurst {
		if i <= doubtBurst {
			proxy.expect("REGISTER").answer(200)
			c.fresh()
		}
		result := c.sendAsync(t.Context(), listening(1))
		proxy.expect("MESSAGE sip").answer(403)
		c.outcome(result, "403")
	}
}

func TestAnUnansweredReportRenewsTheRegistration(t *testing.T) {
	t.Parallel()
	proxy := newPeer(t, loopback)
	c := start(t, Options{Proxy: proxy.address(), Register: true})
	proxy.expect("REGISTER").answer(200)
	c.fresh()
	c.sendAsync(t.Context(), listening(1))
	proxy.expect("MESSAGE sip")
	proxy.expect("REGISTER").answer(200)
	c.fresh()
}

func TestBadOptionsAreNamed(t *testing.T) {
	t.Parallel()
	const proxy = "127.0.0.1:5060"
	for want, o := range map[string]Options{
		`proxy "host"`:       {Proxy: "host"},
		`proxy "host:70000"`: {Proxy: "host:70000"},
		`listen "host:1"`:    {Proxy: proxy, Listen: "host:1"},
		"same IP version":    {Proxy: proxy, Listen: "[::1]:1"},
		`transport "sctp"`:   {Proxy: proxy, Transport: "sctp"},
		"expiry 1ms":         {Proxy: proxy, Expires: time.Millisecond},
		"no PEM certificate": {Proxy: proxy, Transport: TLS, TLS: TLSOptions{CAFile: os.DevNull}},
		"needs a client":     {Proxy: proxy, Transport: TLS, TLS: TLSOptions{KeyFile: os.DevNull}},
		"public identity":    {Proxy: proxy, User: envelope.User{PublicID: "tel:+15550100"}},
	} {
		o.User.MCPTTID = alice.MCPTTID
		if _, err := New(o, Handlers{}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
	taken := newPeer(t, loopback).address()
	a := must(New(Options{Proxy: taken, Listen: taken, User: alice}, Handlers{}))
	defer a.Close()
	if _, isNet := errors.AsType[*net.OpError](a.Start()); !isNet {
		t.Error("no bind error for a port that is taken")
	}
}

// route makes source our address towards the proxy, in place of any other.
func route(source, proxy string) {
	lo := must(netlink.LinkByName("lo"))
	if err := errors.Join(
		netlink.AddrReplace(lo, must(netlink.ParseAddr(source+"/32"))),
		netlink.RouteReplace(&netlink.Route{
			LinkIndex: lo.Attrs().Index, Dst: must(netlink.ParseIPNet(proxy + "/32")), Src: net.ParseIP(source),
			Table: unix.RT_TABLE_LOCAL, Type: unix.RTN_LOCAL, Scope: netlink.SCOPE_HOST, // a local route, so that the proxy can listen here
		}),
	); err != nil {
		panic(err)
	}
}

func TestWeFollowOurAddress(t *testing.T) {
	t.Parallel()
	if !testenv.InNamespace(t) {
		return
	}
	const proxyHost = "192.0.2.1"
	route("192.0.2.10", proxyHost)
	proxy := newPeer(t, proxyHost)
	for _, transport := range []Transport{UDP, TCP} {
		route("192.0.2.10", proxyHost)
		c := start(t, Options{Proxy: proxy.address(), Listen: ":5070", Transport: transport, Register: true})
		proxy.expect("Contact: <sip:alice@192.0.2.10:5070").answer(200)
		c.fresh()
		stranded := c.sendAsync(t.Context(), listening(1))
		proxy.expect("MESSAGE sip")

		route("192.0.2.11", proxyHost)
		c.outcome(stranded, errMoved.Error())
		moved := proxy.expect("Contact: <sip:alice@192.0.2.11:5070", "192.0.2.10:5070"+c.transportParameter()+">;expires=0")
		if moved.answer(200); moved.from.Addr().String() != "192.0.2.11" {
			t.Errorf("registered from %v", moved.from)
		}
		c.fresh()
		moved.reply(message("a", ""))
		proxy.expect("200 OK")
		c.Close()
		proxy.expect("Expires: 0")
	}
}

func TestAnAddressThatIsNotThereYetIsWaitedFor(t *testing.T) {
	t.Parallel()
	if !testenv.InNamespace(t) {
		return
	}
	for host, own := range map[string]string{loopback: "192.0.2.10/32", "::1": "2001:db8::10/128"} {
		address, lo := must(netlink.ParseAddr(own)), must(netlink.LinkByName("lo"))
		listen := net.JoinHostPort(address.IP.String(), "5070")
		proxy := newPeer(t, host)
		c := start(t, Options{Proxy: proxy.address(), Listen: listen})
		c.down("no interface has the address")
		c.report(listening(1), errNoPath.Error())

		_ = netlink.AddrAdd(lo, address)
		c.fresh()
		result := c.sendAsync(t.Context(), listening(1))
		report := proxy.expect("SIP/2.0/UDP " + listen)
		report.answer(200)
		c.outcome(result, "200")
		report.reply(message("a", ""))
		proxy.expect("200 OK")

		_ = netlink.AddrDel(lo, address)
		c.down("no interface has the address")
	}
}

func TestTheProxyMayBeAName(t *testing.T) {
	t.Parallel()
	if !testenv.InNamespace(t) { // No name server can be reached from there.
		return
	}
	start(t, Options{Proxy: "proxy.invalid:5060"}).down("find the proxy")

	proxy := newPeer(t, loopback)
	c := start(t, Options{Proxy: strings.Replace(proxy.address(), loopback, "localhost", 1), Listen: "0.0.0.0:0"})
	c.fresh()
	proxy.send(c, message("a", ""))
	proxy.expect("200 OK")
}
