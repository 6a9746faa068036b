package pf

import (
	"context"
	"fmt"

	"mbmsd/agent/api"
	"mbmsd/agent/mcptt"
	"mbmsd/board/lab/internal/wait"
)

// Attach serves a user whose daemon has no SIP of its own. It plays the call
// client that passes messages through the API, until ctx or the connection ends.
func (f *Function) Attach(ctx context.Context, daemon *api.Client, id, publicID mcptt.URI) error {
	f.Serve(Client{ID: id, PublicID: publicID, Carrier: daemon.Receive})
	reports, err := daemon.Attach(ctx)
	if err != nil {
		return fmt.Errorf("attach to the daemon: %w", err)
	}
	go func() {
		for report, err := range reports {
			if err != nil || report.Message == nil {
				continue
			}
			m := *report.Message
			m.Headers = append(m.Headers, api.Header{Name: "From", Value: "<" + string(publicID) + ">"})
			status, delay := f.take(m) // here, to keep the reports' order
			go func() {
				if status != 0 && wait.Sleep(ctx, delay) == nil {
					_ = daemon.Complete(ctx, report.ID, status) // it may have been withdrawn
				}
			}()
		}
	}()
	return nil
}
