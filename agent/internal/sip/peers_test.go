package sip

import (
	"bytes"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"mbmsd/agent/internal/envelope"
	"mbmsd/agent/mcptt/usage"
	"mbmsd/hal/testenv"
)

// These tests have SIP implementations that we did not write at the other end.
// Each has a network namespace to itself, and so fixed ports.
const (
	proxyPort    = "5060"
	tlsPort      = "5061"
	proxyAddress = loopback + ":" + proxyPort
)

// fill copies a file from testdata, with pairs of old and new text.
func fill(dir, name string, changes ...string) string {
	path := filepath.Join(dir, name)
	content := strings.NewReplacer(changes...).Replace(string(must(os.ReadFile(filepath.Join("testdata", name)))))
	must(0, os.WriteFile(path, []byte(content), 0o600))
	return path
}

// sipp starts a scenario, and gives a function that waits for its success.
func sipp(t *testing.T, scenario string, transport Transport, args ...string) (wait func()) {
	var output bytes.Buffer
	cmd := exec.CommandContext(t.Context(), testenv.Tool(t, "sipp"), append([]string{
		"-sf", scenario, "-i", loopback, "-mi", loopback, "-ci", loopback, "-p", proxyPort,
		"-t", string(transport[0]) + "1", "-m", "1", "-nostdin", "-timeout", "30s", "-timeout_error",
	}, args...)...)
	cmd.Dir, cmd.Stdout, cmd.Stderr = filepath.Dir(scenario), &output, &output
	must(0, cmd.Start())
	return func() {
		t.Helper()
		if err := cmd.Wait(); err != nil {
			t.Fatalf("sipp: %v\n%s", err, &output)
		}
	}
}

func TestSIPpPlaysTheServer(t *testing.T) {
	t.Parallel()
	if !testenv.InNamespace(t) {
		return
	}
	for _, transport := range []Transport{UDP, TCP} {
		for _, bearers := range []int{1, 100} {
			var announcements string
			for _, tmgi := range tmgis(bearers) {
				announcements += fmt.Sprintf("<announcement><TMGI>%v</TMGI><mbms-service-areas>000001</mbms-service-areas></announcement>\n", tmgi)
			}
			listener := start(t, Options{Proxy: proxyAddress})
			sipp(t, fill(t.TempDir(), "announce.xml", "@ANNOUNCEMENTS@", announcements), transport, listener.address())()
			content, refusal := envelope.Read(next(t, listener.messages, "the announcement"), alice)
			if refusal != nil || content.Server != server || len(must(usage.Parse(content.Usage)).Announcements) != bearers {
				t.Fatalf("%s, %d bearers: %v, %s", transport, bearers, refusal, content)
			}

			wait := sipp(t, fill(t.TempDir(), "take-report.xml"), transport)
			c := start(t, Options{Proxy: proxyAddress, Transport: transport})
			testenv.Eventually(t, "SIPp to take the report", func() bool {
				status, _ := c.Send(t.Context(), listening(bearers))
				return status == 200
			})
			wait()
			c.Close()
		}
	}
}

// kamailio is a proxy between the agent and a server that the test plays.
type kamailio struct {
	t      *testing.T
	args   []string
	server *peer
	stop   func()
}

func newKamailio(t *testing.T, dir string, args ...string) *kamailio {
	k := &kamailio{t: t, server: newPeer(t, loopback)}
	config := fill(dir, "kamailio.cfg", "@PORT@", proxyPort, "@TLSPORT@", tlsPort, "@DIR@", dir, "@SERVER@", k.server.address())
	k.args = append([]string{"-f", config, "-DD", "-E", "-Y", dir, "-w", dir, "-m", "32", "-M", "8"}, args...)
	k.start()
	return k
}

func (k *kamailio) start() {
	var output bytes.Buffer
	cmd := exec.Command(testenv.Tool(k.t, "kamailio"), k.args...)
	cmd.Stdout, cmd.Stderr, cmd.SysProcAttr = &output, &output, &syscall.SysProcAttr{Setpgid: true}
	must(0, cmd.Start())
	k.stop = sync.OnceFunc(func() {
		_ = syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL)
		if _ = cmd.Wait(); k.t.Failed() {
			k.t.Logf("kamailio said:\n%s", &output)
		}
	})
	k.t.Cleanup(k.stop)
	testenv.Eventually(k.t, "kamailio to answer", func() bool {
		conn := must(net.Dial("udp", proxyAddress))
		defer conn.Close()
		must(conn.Write([]byte(message("probe", "", "MESSAGE", "OPTIONS"))))
		_ = conn.SetDeadline(time.Now().Add(time.Second))
		_, err := conn.Read(make([]byte, 1))
		return err == nil
	})
}

func (k *kamailio) announce(body, want string) {
	k.t.Helper()
	must(k.server.udp.WriteTo([]byte(message(randomID(8), body)), must(net.ResolveUDPAddr("udp", proxyAddress))))
	k.server.expect("SIP/2.0 " + want)
}

func (k *kamailio) relaysBothWays(c *client) {
	k.t.Helper()
	for _, size := range []int{1, 100} {
		body := strings.Repeat("announcement "+strconv.Itoa(size), 5*size)
		k.announce(body, "200")
		if m := next(k.t, c.messages, "the announcement"); string(m.Body) != body {
			k.t.Fatalf("got the body %.80q", m.Body)
		}
		c.Nudge() // It must not upset the proxy's framing.
		result := c.sendAsync(k.t.Context(), listening(size))
		k.server.expect(string(listening(size).Body)).answer(200)
		c.outcome(result, "200")
	}
}

func subscriber(proxy string, transport Transport) Options {
	return Options{Proxy: proxy, Transport: transport, Register: true, Password: secret(password), AccessToken: secret(token), ClientID: clientID}
}

func TestKamailioRegistersRelaysAndRestarts(t *testing.T) {
	t.Parallel()
	if !testenv.InNamespace(t) {
		return
	}
	k := newKamailio(t, t.TempDir())
	for _, transport := range []Transport{UDP, TCP} {
		c := start(t, subscriber(proxyAddress, transport))
		c.fresh()
		k.relaysBothWays(c)

		k.stop()
		k.start()
		if transport == UDP { // Only a report can find out.
			k.announce("lost", "480")
			c.report(listening(1), "403")
		}
		c.fresh()
		k.relaysBothWays(c)
		c.Close()
		k.announce("after Close", "480")
	}
	impostor := subscriber(proxyAddress, UDP)
	impostor.Password = secret("wrong")
	start(t, impostor).down("refused with 401")
}

// certify writes a self-signed certificate and its key to one file.
func certify(dir, name string) string {
	key := must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	template := &x509.Certificate{
		Subject: pkix.Name{CommonName: name}, DNSNames: []string{name + ".example.org"},
		NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().Add(time.Hour), IsCA: true, BasicConstraintsValid: true,
	}
	content := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: must(x509.CreateCertificate(rand.Reader, template, template, key.Public(), key))})
	content = append(content, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: must(x509.MarshalPKCS8PrivateKey(key))})...)
	path := filepath.Join(dir, name+".pem")
	must(0, os.WriteFile(path, content, 0o600))
	return path
}

func TestKamailioOverTLS(t *testing.T) {
	t.Parallel()
	if modules, _ := filepath.Glob("/usr/lib*/*/kamailio/modules/tls.so"); len(modules) == 0 {
		t.Skip("missing: Kamailio's TLS module is not installed")
	}
	if !testenv.InNamespace(t) {
		return
	}
	dir := t.TempDir()
	good := subscriber(loopback+":"+tlsPort, TLS)
	good.TLS = TLSOptions{CAFile: certify(dir, "proxy"), ServerName: "proxy.example.org", CertFile: certify(dir, "client")}
	k := newKamailio(t, dir, "-A", "TLS")

	for want, spoil := range map[string]func(*TLSOptions){
		"unknown authority":     func(o *TLSOptions) { o.CAFile = certify(dir, "stranger") },
		"not other.example.org": func(o *TLSOptions) { o.ServerName = "other.example.org" },
		loopback:                func(o *TLSOptions) { o.CertFile = "" },
	} {
		bad := good
		spoil(&bad.TLS)
		c := start(t, bad)
		c.down(want)
		c.Close()
	}
	k.announce("nobody got in", "480")

	c := start(t, good)
	c.fresh()
	k.relaysBothWays(c)
	k.stop()
	k.start()
	c.fresh()
	k.relaysBothWays(c)
	if c.udp != nil || c.tcp != nil {
		t.Error("it listens in clear")
	}
}
