package api_test

import (
	"context"
	"errors"
	"fmt"
	"log"

	"mbmsd/agent/api"
)

// A call client joins a session, and follows its path to know whether it needs unicast.
func Example() {
	ctx := context.Background()
	socket, stop := daemonWithACall() // on a device, api.DefaultSocket
	defer stop()

	client, err := api.Dial(ctx, socket)
	check(err)
	defer client.Close() // which ends the session

	events, err := client.Monitor(ctx) // before joining, so that nothing is missed
	check(err)
	session := api.Session{Group: "sip:fire@example.org", SessionID: "sip:1@example.org", Deliver: []string{"127.0.0.1:6000"}}
	check(client.Join(ctx, session))

	for event, err := range events {
		check(err)
		if event.Kind != api.KindSession || event.SessionID != session.SessionID {
			continue
		}
		if event.State == api.StateLeft {
			break
		}
		fmt.Printf("%s, unicast needed: %t\n", event.Path, *event.UnicastNeeded)
	}
	// Output:
	// unicast, unicast needed: true
	// broadcast, unicast needed: false
}

// In attached mode the call client sends the daemon's reports over its own SIP registration.
func ExampleClient_Attach() {
	ctx := context.Background()
	socket, stop := daemonWithAReport()
	defer stop()

	client, err := api.Dial(ctx, socket)
	check(err)
	defer client.Close()

	reports, err := client.Attach(ctx)
	check(err)
	for report, err := range reports {
		check(err)
		if report.Withdrawn {
			continue // a real client stops the transaction that report.ID began
		}
		// A real client sends it without holding up this loop, and goes on.
		fmt.Println("MESSAGE", report.Message.RequestURI)
		check(client.Complete(ctx, report.ID, 200))
		break
	}
	// Output: MESSAGE sip:pf@example.org
}

func ExampleErrorKind() {
	ctx := context.Background()
	socket, stop := daemonWithACall()
	defer stop()

	client, err := api.Dial(ctx, socket)
	check(err)
	defer client.Close()

	if err := client.Leave(ctx, "sip:2@example.org"); errors.Is(err, api.ErrNoSuchSession) {
		fmt.Println(err)
	}
	// Output: no such session: sip:2@example.org
}

func check(err error) {
	if err != nil {
		log.Panic(err)
	}
}
