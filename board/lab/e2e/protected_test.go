package e2e

import (
	"encoding/base64"
	"encoding/hex"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"mbmsd/agent/api"
	"mbmsd/agent/keys/kmstest"
	"mbmsd/agent/keys/mikey"
	"mbmsd/agent/mcptt"
	"mbmsd/agent/mcptt/floor"
	"mbmsd/agent/mcptt/subchannel"
	"mbmsd/board/lab/internal/pf"
	"mbmsd/board/lab/internal/rig"
)

// keyWarning is that of TS 24.379 14.3.2 f.
const keyWarning = "136 "

// spellings gives the ways in which a key could leak.
func spellings(key []byte) []string {
	return []string{string(key), hex.EncodeToString(key), base64.RawStdEncoding.EncodeToString(key), strings.Trim(fmt.Sprintf("%d", key), "[]")}
}

func wrap(kms *kmstest.KMS, key kmstest.Key, from mcptt.URI, age time.Duration) []byte {
	return sure(kms.Message(kmstest.Delivery{Key: key, From: from, To: rig.User, Time: time.Now().Add(-age)}))
}

// flip changes one bit, counted in octets from the end.
func flip(message []byte, fromEnd int) []byte {
	message = slices.Clone(message)
	message[len(message)-fromEnd] ^= 1
	return message
}

const inSignature = 100 // octets from the end of an I_MESSAGE

func (b *bench) announceUnder(message []byte) error {
	return b.Server.Send(b.t.Context(), announcement(b.Bearers[0].GPMS, message, inArea(first))...)
}

func TestBadKeysAreRefusedAndChangeNothing(t *testing.T) {
	inBothModes(t, func(t *testing.T, o rig.Options) {
		o.Protected, o.TOML = true, "log_level = 'debug'\n[security]\nrequire_protection = true"
		b, call := startCall(t, o)
		b.must(b.Announce(t.Context())) // its 200 says that no save is pending
		b.skipReports()
		untouched, key := b.watchState(), kmstest.NewKey(mikey.MSCCK)
		for name, message := range map[string][]byte{
			"bad signature": flip(wrap(b.KMS, key, pf.DefaultIdentity, 0), inSignature),
			"wrong signer":  wrap(b.KMS, key, "sip:bob@"+pf.Domain, 0),
			"wrong KMS":     wrap(sure(kmstest.New(pf.KMSName, kmstest.Month)), key, pf.DefaultIdentity, 0),
			"wrong purpose": wrap(b.KMS, kmstest.NewKey(mikey.MuSiK), pf.DefaultIdentity, 0),
			"older key":     wrap(b.KMS, key, pf.DefaultIdentity, 10*time.Minute),
			"far ahead":     wrap(b.KMS, key, pf.DefaultIdentity, -2*time.Hour),
			"no key":        nil,
		} {
			t.Log(name)
			b.refused(b.announceUnder(message), 488, keyWarning)
		}
		untouched()
		b.toldNothing()
		b.heardWhole(call)

		b.must(b.announceUnder(wrap(b.KMS, key, pf.DefaultIdentity, 0)))
		secrets := spellings(key.Secret[:])
		for _, private := range regexp.MustCompile(`(?:DecryptKey|SSK)[^>]*>(\w{32})`).FindAllSubmatch(sure(os.ReadFile(b.keySetsPath())), -1) {
			secrets = append(secrets, spellings(sure(hex.DecodeString(string(private[1]))))...)
		}
		b.check(len(secrets) > len(spellings(nil)), "found no private key to look for")
		b.keepsSecret(secrets...)
	})
}

func (b *bench) keySetsPath() string { return filepath.Join(b.Dir, "kms-keyprov.xml") }

func TestWithoutKeysProtectedAnnouncementsAreRefused(t *testing.T) {
	t.Parallel()
	b := start(t, rig.Options{Bearers: 1})
	b.KMS = sure(kmstest.New(pf.KMSName, kmstest.Month))
	server := b.otherServer(pf.DefaultIdentity)
	b.refused(server.Announce(t.Context(), b.Bearers...), 488, keyWarning)
	b.refused(server.DownloadMuSiK(t.Context()), 488, keyWarning)
	b.check(len(b.status().Bearers) == 0, "bearers: %+v", b.status().Bearers)
}

func TestOnlyFreshAuthenticControlIsObeyed(t *testing.T) {
	t.Parallel()
	b := start(t, rig.Options{Protected: true, Bearers: 1, Calls: 1, TOML: "[reception]\nmap_timeout = '1m'"})
	key, spec := kmstest.NewKey(mikey.MSCCK), b.Calls[0].Spec()
	message, protector := wrap(b.KMS, key, pf.DefaultIdentity, 0), sure(key.Protector(7))
	encode := func(m subchannel.Message) []byte { return sure(subchannel.Sender{SSRC: 9}.Encode(m)) }
	seal := func(m subchannel.Message) []byte { return sure(protector.Seal(encode(m))) }
	mapCall := func() {
		b.await("a Map to be obeyed", func() bool {
			b.Modem.Receive(first, b.Bearers[0].GPMS, seal(subchannel.Map{
				Group: spec.Group, TMGI: first, AudioLine: 1, Address: spec.Media.Addr(), MediaPort: spec.Media.Port(),
			}))
			return b.status().Sessions[0].Path == api.Broadcast
		})
		b.told(hearing(first))
	}
	b.must(b.announceUnder(message))
	b.told(listening(first))
	mapCall()
	unmap := subchannel.Unmap{Group: spec.Group}
	recorded := seal(unmap)
	b.Modem.Receive(first, spec.Media, recorded)
	b.told(not(hearing(first)))
	mapCall()
	b.must(b.announceUnder(message)) // which must keep the replay state
	b.skipReports()

	const inTag = 10
	b.Modem.Receive(first, spec.Media, recorded)
	b.awaitCount("srtcp_replayed", 1)
	b.Modem.Receive(first, spec.Media, flip(seal(unmap), inTag))
	b.awaitCount("srtcp_forged", 1)
	b.Modem.Receive(first, spec.Media, encode(unmap))
	b.Modem.Receive(first, b.Bearers[0].GPMS, encode(subchannel.BearerAnnouncement{TMGI: first, Monitoring: subchannel.MonitoringInactive}))
	b.awaitCount("control_clear", 2)
	b.toldNothing()
	b.check(b.status().Sessions[0].Path == api.Broadcast, "session: %+v", b.status().Sessions[0])
}

// TS 24.379 14.3.4. The server downloads a key once, so it must outlast the process.
func TestFloorControlUnderAMuSiKIsOpened(t *testing.T) {
	inBothModes(t, func(t *testing.T, o rig.Options) {
		o.Protected = true
		b, call := startCall(t, o)
		b.must(b.Server.DownloadMuSiK(t.Context()))
		b.Kill()
		b.start()
		b.told(not(listening(first)), hearing(first))
		b.hearBroadcast(call)
		call.Idle()
		b.await("Floor Idle in clear", func() bool {
			return slices.ContainsFunc(b.Sink.Control(), func(packet []byte) bool {
				m, err := floor.Parse(packet)
				return err == nil && m.Type == floor.Idle
			})
		})
	})
}

func TestKeysAreReloaded(t *testing.T) {
	t.Parallel()
	b, call := startCall(t, rig.Options{Protected: true})
	good := sure(os.ReadFile(b.keySetsPath()))
	b.must(os.WriteFile(b.keySetsPath(), good[:len(good)/2], 0o600))
	b.reload("")
	b.check(b.warns("kms-keyprov.xml") && b.status().Keys.Usable, "after a bad reload: %+v", b.status())
	b.heardWhole(call)

	b.restart()
	b.check(!b.status().Keys.Usable && !b.View().Listening[first], "listening without keys: %+v", b.status())
	b.refused(b.Announce(t.Context()), 488, keyWarning)
	b.must(os.WriteFile(b.keySetsPath(), good, 0o600))
	b.reload("")
	call.Talk()
	b.hearBroadcast(call)
	b.check(!b.warns("kms-keyprov.xml"), "the warning stays")

	successor := sure(kmstest.New(pf.KMSName, kmstest.Month))
	message := wrap(successor, kmstest.NewKey(mikey.MSCCK), pf.DefaultIdentity, 0)
	b.refused(b.announceUnder(message), 488, keyWarning)
	sure(successor.WriteFiles(b.Dir, rig.User, time.Now(), time.Now()))
	b.reload("")
	b.must(b.announceUnder(message))
}

func TestNewMSCCKLeavesNoGap(t *testing.T) {
	t.Parallel()
	b, call := startCall(t, rig.Options{Protected: true})
	b.must(b.Server.Rekey())
	b.must(b.Announce(t.Context()))
	b.hearBroadcast(call)
	b.must(call.Unmap())
	b.await("an Unmap under the new key", func() bool { return strings.Contains(b.status().Sessions[0].Reason, "unmapped") })
	b.heardWhole(call)
}
