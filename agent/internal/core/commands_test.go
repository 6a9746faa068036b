package core

import (
	"cmp"
	"encoding/base64"
	"errors"
	"fmt"
	"strings"
	"time"

	"mbmsd/agent/mcptt/location"
	"mbmsd/agent/mcptt/subchannel"
	"mbmsd/agent/mcptt/usage"
	"mbmsd/modem"
)

// arguments are a command's plain words, and its name=value ones.
type arguments struct {
	words []string
	named map[string]string
}

func parseArguments(words []string) arguments {
	a := arguments{named: map[string]string{}}
	for _, word := range words {
		if name, value, isNamed := strings.Cut(word, "="); isNamed {
			a.named[name] = value
		} else {
			a.words = append(a.words, word)
		}
	}
	return a
}

func (a arguments) get(name, fallback string) string { return cmp.Or(a.named[name], fallback) }
func (a arguments) number(name, fallback string) int { return number(a.get(name, fallback)) }
func (a arguments) has(name string) bool             { return a.named[name] != "" }

func (s *stage) command(words []string) {
	a := parseArguments(words[1:])
	switch words[0] {
	case "---": // a new case
		fresh := newStage(s.t)
		s.core, s.manual, s.shown, s.reports, s.now, s.voice = fresh.core, fresh.manual, fresh.shown, nil, fresh.now, time.Time{}
	case "manual", "auto":
		s.manual[a.words[0]] = words[0] == "manual"
	case "show":
		s.shown[a.words[0]] = true
	case "wait":
		s.wait(duration(a.words[0]))
	case "answer":
		s.answer(a.words[0])
	case "status":
		s.status()
	case "voice":
		s.voice = s.now
	case "restart":
		s.boot(s.core.settings, Restored{relock(s.core.Stored())})
	case "modem":
		s.modem(a)
	default:
		s.send(s.event(words[0], a))
	}
}

func (s *stage) event(command string, a arguments) Event {
	via := gpmsAt(a.number("via", "1"))
	switch command {
	case "announce":
		return announcement(a)
	case "provision":
		return s.provision(a)
	case "musik":
		secret := &Secret{Message: []byte(a.words[1]), MuSiK: true, Key: testKey(number(a.words[1])), Off: a.has("off")}
		return MuSiKDownloaded{usage.MuSiKDownload{Explicit: a.words[0] == "explicit", Groups: each(a.named["groups"], uri)}, secret}
	case "unlock":
		return Unlocked{Secret{Message: []byte(a.words[0]), MuSiK: a.has("musik"), Key: testKey(number(a.words[0]))}}
	case "join":
		return SessionJoined{ID: uri(a.words[0]), Group: uri(a.get("group", a.words[0]))}
	case "leave":
		return SessionLeft{ID: uri(a.words[0])}
	case "map":
		m := subchannel.Map{Group: uri(a.words[0]), TMGI: tmgi(a.words[1]), AudioLine: 1, Address: address(a.number("at", "10")), MediaPort: 5000}
		if a.has("floor") {
			m.FloorLine, m.FloorPort = 3, uint16(a.number("floor", ""))
		}
		return Control{via, m}
	case "unmap":
		return Control{mediaAt(a.number("at", "10")), subchannel.Unmap{Group: uri(a.words[0])}}
	case "page":
		return Control{via, subchannel.Paging{Group: uri(a.words[0])}}
	case "bearer-announcement":
		states := map[string]subchannel.Monitoring{"active": subchannel.MonitoringActive, "inactive": subchannel.MonitoringInactive}
		return Control{via, subchannel.BearerAnnouncement{TMGI: tmgi(a.words[0]), Monitoring: states[a.named["monitoring"]]}}
	case "notice":
		states := map[string]modem.SuspensionState{"suspending": modem.Suspending, "revoked": modem.NotSuspending, "suspended": modem.Suspended}
		return Notified{modem.Suspension{State: states[a.words[0]], TMGIs: each(a.words[1], tmgi), Others: each(a.named["others"], tmgi)}}
	case "link":
		return LinkChanged{Name: "wwan0", Up: a.words[0] == "up", Reason: "no carrier"}
	case "joined", "unjoined":
		return JoinChanged{Subchannel: at(number(a.words[0]), uint16(number(a.words[1]))), Joined: command == "joined", Reason: "no buffers"}
	case "signalling":
		return SignallingChanged{Up: a.words[0] != "down", Fresh: a.words[0] == "fresh"}
	case "locate":
		return s.locate(a)
	case "set":
		return s.set(a)
	case "stop":
		return Stop{}
	}
	s.t.Fatalf("unknown command %q", command)
	return nil
}

// announcement reads "A" as a bearer with the general purpose subchannel, "+B"
// as one that carries only media, and "-C" as a cancellation.
func announcement(a arguments) Announced {
	e := Announced{Server: uri(a.get("from", "pf"))}
	for _, word := range a.words {
		one := usage.Announcement{TMGI: tmgi(strings.TrimLeft(word, "+-")), Cancelled: word[0] == '-'}
		if !one.Cancelled {
			one.Areas, one.ROHC, one.ReportSuspension = each(a.get("areas", "1"), sai), a.has("rohc"), a.get("report-suspension", "true") == "true"
			one.Frequency, one.HasFrequency = modem.EARFCN(a.number("frequency", "0")), a.has("frequency")
		}
		if word[0] != '+' && word[0] != '-' {
			one.GPMS = 2
		}
		e.Announcements = append(e.Announcements, one)
	}
	if a.get("sdp", "yes") == "yes" {
		e.Media = testMedia(a)
	}
	return e
}

func testMedia(a arguments) *Media {
	text := "v=0\no=- 1 1 IN IP4 0.0.0.0\ns=-\nc=IN IP4 0.0.0.0\nt=0 0\n"
	if a.has("source") {
		text += "a=source-filter: incl IN IP4 * " + a.named["source"] + "\n"
	}
	text += fmt.Sprintf("m=audio 9 RTP/AVP 96\nm=application 4000 udp MCPTT\nc=IN IP4 %s\n", address(a.number("gpms", "1")))
	if a.has("key") {
		text += "a=key-mgmt:mikey " + base64.StdEncoding.EncodeToString([]byte(a.named["key"])) + "\n"
	}
	media, err := ParseMedia([]byte(text + "m=application 9 udp MCPTT\n"))
	if err != nil {
		panic(err)
	}
	for _, secret := range media.Secrets {
		secret.Key = testKey(number(string(secret.Message)))
	}
	return media
}

// relock gives a state as it would come from the disk.
func relock(s Stored) Stored {
	for i, b := range s.Bearers {
		if b.Media != nil {
			s.Bearers[i].Media, _ = ParseMedia(b.Media.Text)
		}
	}
	for i, m := range s.MuSiKs {
		s.MuSiKs[i].Secret = &Secret{Message: m.Secret.Message, MuSiK: true}
	}
	return s
}

func (s *stage) provision(a arguments) (e Provisioned) {
	for _, one := range announcement(a).Announcements {
		p := ProvisionedBearer{Announcement: one, Server: uri("pf")}
		if p.GPMS = 0; one.GPMS != 0 {
			p.Subchannel = gpmsAt(1)
		}
		if a.has("lifetime") {
			p.Expires = s.now.Add(duration(a.named["lifetime"]))
		}
		e.Bearers = append(e.Bearers, p)
	}
	return e
}

func (s *stage) locate(a arguments) Event {
	if a.words[0] == "request" {
		return LocationRequested{Server: uri("pf"), Request: location.Request{ID: "1"}}
	}
	info, err := location.Parse([]byte(`<location-info><Configuration><NonEmergencyLocationInformation><ServingEcgi/>
		<minimumIntervalLength>10</minimumIntervalLength></NonEmergencyLocationInformation><TriggeringCriteria>
		<CellChange><AnyCellChange TriggerId="cell"/></CellChange></TriggeringCriteria></Configuration></location-info>`))
	if err != nil {
		s.t.Fatal(err)
	}
	return LocationConfigured{Server: uri("pf"), Configuration: *info.Configuration}
}

func (s *stage) set(a arguments) Event {
	settings := DefaultSettings()
	settings.OneTMGIPerReport, settings.RequireProtection = a.has("one-tmgi-per-report"), a.has("require-protection")
	settings.IgnoreServiceAreas, settings.LeaveLocation = a.has("ignore-service-areas"), a.has("leave-location")
	settings.AnnouncementLifetime = duration(a.get("announcement-lifetime", "0s"))
	return Reconfigure{settings}
}

func (s *stage) modem(a arguments) {
	var e modem.Event
	list := strings.Join(a.words[1:], ",")
	switch a.words[0] {
	case "up":
		s.modemUp(a.number("limit", "0"))
		return
	case "ready":
		e = modem.Ready{}
	case "down":
		e = modem.Down{Cause: modem.ErrUnplugged}
	case "coverage":
		e = modem.CoverageChanged{Coverage: map[string]modem.Coverage{"none": modem.NoService, "unicast": modem.UnicastOnly, "mbms": modem.MBMSCoverage}[list]}
	case "areas":
		e = modem.ServiceAreasChanged{Serving: each(list, sai)}
	case "cell":
		e = modem.CellChanged{Cell: modem.Cell{PLMN: home, ID: uint32(number(list)), HasID: true}}
	case "on-air":
		e = modem.OnAirChanged{TMGIs: each(list, tmgi)}
	case "activated":
		e = modem.Activated{TMGI: tmgi(list)}
	case "lost":
		e = modem.Lost{TMGI: tmgi(list), Cause: errors.New("not in the MCCH")}
	case "full":
		e = modem.Lost{TMGI: tmgi(list), Cause: modem.ErrLimit}
	case "failing":
		e = modem.FailingChanged{TMGIs: each(list, tmgi)}
	case "snr": // each word is an area's dB, with its bearers after a colon
		var signal modem.SignalChanged
		for i, word := range a.words[1:] {
			dB, bearers, _ := strings.Cut(word, ":")
			signal.Areas = append(signal.Areas, modem.AreaSignal{Area: modem.MBSFNArea(i), SNR: float32(number(dB)), TMGIs: each(bearers, tmgi)})
		}
		e = signal
	default:
		s.t.Fatalf("unknown modem command %q", a.words[0])
	}
	s.send(FromModem{e})
}
