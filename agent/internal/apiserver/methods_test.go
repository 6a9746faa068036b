package apiserver_test

import (
	"bytes"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"mbmsd/agent/api"
	"mbmsd/agent/internal/apiserver"
	"mbmsd/agent/internal/apiserver/apitest"
	"mbmsd/agent/mcptt"
	"mbmsd/modem"
)

func TestCallsReachTheBackend(t *testing.T) {
	t.Parallel()
	d, ctx := apitest.Start(t, attachedMode), t.Context()
	d.SetStatus(apitest.BusyStatus())
	client := d.Dial(t)

	status, err := client.Status(ctx)
	must(t, err)
	want := apitest.BusyStatus()
	want.Tap.UnknownVersions = []string{}
	if !reflect.DeepEqual(status, want) {
		t.Errorf("status is\n%+v\nwant\n%+v", status, want)
	}

	must(t, client.Join(ctx, fire))
	full := api.Session{Group: fire.Group, SessionID: fire.SessionID, Deliver: []string{"239.0.0.1:1", "[::1]:2"}, DeliverFloor: []string{"127.0.0.1:3"},
		Interface: "br0", TTL: 4, Unicast: "127.0.0.1:5", OwnSSRC: new(mcptt.SSRC(0xFFFFFFFF))}
	must(t, client.Update(ctx, full))
	if got := d.Sessions(); !reflect.DeepEqual(got, []api.Session{full}) {
		t.Errorf("sessions are %+v, want %+v", got, full)
	}
	must(t, client.Leave(ctx, " "+fire.SessionID+"\n"))
	must(t, client.Notify(ctx, modem.Suspension{State: modem.NotSuspending, TMGIs: []modem.TMGI{apitest.TMGI(1)}, Others: []modem.TMGI{{Service: 2}}}))
	response, err := client.Receive(ctx, api.Message{RequestURI: "sip:a@b", Headers: []api.Header{{Name: "c", Value: "x/y"}}, Body: []byte{0, 0xFF}})
	if err != nil || response.Status != 200 {
		t.Errorf("Receive gave %+v, %v", response, err)
	}
	must(t, client.SetCSK(ctx, 0xF0000001, []byte("0123456789abcdef")))
	waitForCalls(t, d, "Status()", "Join(sip:1@example.org)", "Update(sip:1@example.org)", "Leave(sip:1@example.org)",
		"Notify(not-suspending [00000100F110] [000002])", `Receive(sip:a@b [{c x/y}] "\x00\xff")`, "SetCSK(F0000001 0123456789abcdef)")
}

func TestBackendErrorsKeepKindAndText(t *testing.T) {
	t.Parallel()
	d := apitest.Start(t, apiserver.Options{})
	client := d.Dial(t)
	for cause, want := range map[error]api.ErrorKind{
		apiserver.ErrInvalid: api.ErrInvalid, apiserver.ErrSessionExists: api.ErrSessionExists, apiserver.ErrNoSuchSession: api.ErrNoSuchSession,
		apiserver.ErrLimit: api.ErrLimit, apiserver.ErrNotAttachedMode: api.ErrNotAttachedMode, apiserver.ErrUnknownBearer: api.ErrUnknownBearer,
		io.ErrShortWrite: api.ErrFailed,
	} {
		wrapped := fmt.Errorf("join: %w: details", cause)
		d.Before(func(string) error { return wrapped })
		got, _ := errors.AsType[*api.Error](client.Join(t.Context(), fire))
		if got == nil || got.Kind != want || got.Reason != wrapped.Error() {
			t.Errorf("%v became %#v", wrapped, got)
		}
	}
}

var badCalls = []struct {
	method, parameters string
	want               api.ErrorKind
	mention            string
}{
	{"GetStatus", `{"verbose":true}`, api.ErrInvalidParameter, "verbose"},
	{"GetStatus", `[]`, api.ErrInvalidParameter, "parameters"},
	{"Monitor", `{"kind":"modem"}`, api.ErrInvalidParameter, "kind"},
	{"Join", `null`, api.ErrInvalidParameter, "session"},
	{"Join", `{"session":null}`, api.ErrInvalidParameter, "session"},
	{"Join", `{"session":7}`, api.ErrInvalidParameter, "session"},
	{"Join", `{"session":{"delivr":[]}}`, api.ErrInvalidParameter, "session.delivr"},
	{"Join", `{"session":{"deliver":"127.0.0.1:1"}}`, api.ErrInvalidParameter, "session.deliver"},
	{"Join", `{"session":{"ttl":256}}`, api.ErrInvalidParameter, "session.ttl"},
	{"Join", `{"session":{"group":"fire","session_id":"sip:1@x"}}`, api.ErrInvalid, "group"},
	{"Update", `{"session":{"group":"sip:g@x","session_id":"sip:1@x\r\nVia: y"}}`, api.ErrInvalid, "session_id"},
	{"Leave", `{"session_id":""}`, api.ErrInvalid, "session_id"},
	{"Leave", `{"Session_ID":"sip:1@x"}`, api.ErrInvalidParameter, "Session_ID"},
	{"Notify", `{"state":"suspended","tmgis":["000001"]}`, api.ErrInvalid, "want suspending or not-suspending"},
	{"Notify", `{"state":"suspending","tmgis":[]}`, api.ErrInvalid, "no TMGI"},
	{"Notify", `{"state":"suspending","tmgis":[1]}`, api.ErrInvalidParameter, "tmgis"},
	{"Notify", `{"state":"suspending","tmgis":["1"]}`, api.ErrInvalid, "hex digits"},
	{"Notify", `{"state":"suspending","tmgis":["000001"],"others":[null]}`, api.ErrInvalid, "hex digits"},
	{"Notify", `{"state":"suspending","tmgis":["000001"],"others?":[]}`, api.ErrInvalidParameter, "others?"},
	{"Notify", `{"state":"suspending","tmgis":["000001"` + strings.Repeat(`,"000001"`, 512) + `]}`, api.ErrLimit, "513 TMGIs"},
	{"Receive", `{"message":{"body":"<xml/>"}}`, api.ErrInvalid, "base64"},
	{"Receive", `{"message":{"request_uri":"<sip:a@b>"}}`, api.ErrInvalid, "request_uri"},
	{"Complete", `{"id":1}`, api.ErrInvalid, "either"},
	{"Complete", `{"id":1,"status":200,"failure":"x"}`, api.ErrInvalid, "either"},
	{"Complete", `{"id":1,"status":100}`, api.ErrInvalid, "final"},
	{"Complete", `{"id":-1,"status":200}`, api.ErrInvalidParameter, "id"},
	{"Complete", `{"id":1,"status":200}`, api.ErrNoSuchReport, "1 was"},
	{"SetCSK", `{"id":4294967296,"key":"AAAA"}`, api.ErrInvalidParameter, "id"},
	{"Reboot", `{}`, "org.varlink.service.MethodNotFound", "Reboot"},
}

func TestBadCallsAreRefusedAndChangeNothing(t *testing.T) {
	t.Parallel()
	d := apitest.Start(t, attachedMode)
	w := connect(t, d.Socket)
	for _, c := range badCalls {
		if got := w.call(c.method, c.parameters); got.Error != c.want || !strings.Contains(fmt.Sprint(got.Parameters), c.mention) {
			t.Errorf("%s %.90s gave %v, want %s about %q", c.method, c.parameters, got, string(c.want), c.mention)
		}
	}
	for _, flags := range []string{"", `,"more":false`} {
		if got := w.send(`{"method":"org.mbmsd.daemon.Attach"` + flags + `}`).read(); got.Parameters["parameter"] != "more" {
			t.Errorf("Attach without more gave %v", got)
		}
	}
	if calls := d.Calls(); len(calls) > 0 {
		t.Errorf("the backend got %q", calls)
	}
}

func TestWhatIsNotVarlinkEndsTheConnection(t *testing.T) {
	t.Parallel()
	d := apitest.Start(t, apiserver.Options{})
	garbage := []string{"", "status", `{"method":7}`, strings.Repeat("[", 100_000)}
	for _, message := range garbage {
		w := connect(t, d.Socket)
		wantError(t, w.send(message).read().Error, api.ErrInvalid)
		w.wantEnd()
	}
	if got := d.Counters()["api_requests_malformed"]; got != uint64(len(garbage)) {
		t.Errorf("counted %d", got)
	}
}

func TestSessionsEndWithTheirConnection(t *testing.T) {
	t.Parallel()
	d := apitest.Start(t, apiserver.Options{})
	onlooker, holder := d.Dial(t), d.Dial(t)
	_, err := onlooker.Status(t.Context())
	must(t, err)
	onlooker.Close()
	must(t, holder.Join(t.Context(), fire))
	holder.Close()
	waitForCalls(t, d, "Status()", "Join(sip:1@example.org)", "Gone()")
}

func TestARestartedClientIsNotInItsOwnWay(t *testing.T) {
	t.Parallel()
	d := apitest.Start(t, attachedMode)
	d.Before(func(method string) error {
		if method == "Gone" || method == "Attached" {
			time.Sleep(5 * time.Millisecond) // a busy loop, which widens the race
		}
		return nil
	})
	for range 10 {
		client := d.Dial(t)
		must(t, client.Join(t.Context(), fire))
		client.Close()
	}
	for range 10 {
		w := connect(t, d.Socket)
		if got := w.call("Attach", "{}"); got.Error != "" {
			t.Fatal(got)
		}
		w.Close()
	}
	turns := slices.DeleteFunc(d.Calls(), func(call string) bool { return !strings.HasPrefix(call, "Attached") })
	for i, got := range turns {
		if want := fmt.Sprintf("Attached(%t)", i%2 == 0); got != want {
			t.Fatalf("comings and goings are out of turn: %q", turns)
		}
	}
}

// socat and nc shut down their sending side when their input ends.
func TestAClientThatHasStoppedSendingStillGetsReplies(t *testing.T) {
	t.Parallel()
	d := apitest.Start(t, apiserver.Options{})
	w := connect(t, d.Socket).send(request("GetStatus", "{}")).send(request("Monitor", "{}"))
	must(t, w.CloseWrite())
	if status, subscribed := w.read(), w.read(); status.Parameters["status"] == nil || !subscribed.Continues {
		t.Fatal(status, subscribed)
	}
	d.Publish(api.Event{Kind: api.KindModem})
	if got := w.read(); got.Parameters["event"] == nil {
		t.Fatal(got)
	}
}

func TestTheCSKIsNeverLoggedOrEchoed(t *testing.T) {
	t.Parallel()
	const secret = "very secret key!"
	key := base64.StdEncoding.EncodeToString([]byte(secret))
	for _, message := range []string{
		request("SetCSK", `{"id":1,"key":"`+key+`"}`),
		request("SetCSK", `{"id":1,"key":"`+key+`!"}`),
		request("SetCSK", `{"id":"`+key+`","key":["`+key+`"]}`),
		request("SetCSK", `{"id":1,"key":"`+key+`"`),
	} {
		var log bytes.Buffer
		d := apitest.Start(t, apiserver.Options{AttachedMode: true, Logger: slog.New(slog.NewTextHandler(&log, &slog.HandlerOptions{Level: slog.LevelDebug}))})
		reply := connect(t, d.Socket).send(message).read()
		d.Close()
		if said := fmt.Sprint(reply, log.String()); strings.Contains(said, key[:8]) || strings.Contains(said, secret[:8]) {
			t.Errorf("%s gave away the key: %s", message, said)
		}
	}
}

// FuzzRequests checks that any input gets well-formed replies and an orderly end.
func FuzzRequests(f *testing.F) {
	for _, c := range badCalls {
		if len(c.parameters) < 200 {
			f.Add(request(c.method, c.parameters))
		}
	}
	f.Add(request("Join", `{"session":{"group":"sip:g@x","session_id":"sip:1@x","deliver":["127.0.0.1:1"]}}`) + "\x00" + request("Attach", "{}"))
	f.Add(`{"method":"org.varlink.service.GetInterfaceDescription","oneway":true,"parameters":{"interface":"x"}}`)
	d := apitest.Start(f, attachedMode)
	f.Fuzz(func(t *testing.T, input string) {
		if len(input) > 4096 {
			return // more replies than the socket holds, while we are still writing
		}
		w := connect(t, d.Socket).send(input)
		_ = w.CloseWrite()
		for {
			if _, err := w.replies.Peek(1); errors.Is(err, os.ErrDeadlineExceeded) {
				t.Fatal("the connection hangs")
			} else if err != nil || w.read().Continues {
				return
			}
		}
	})
}
