package agent

import (
	"errors"
	"slices"
	"time"

	"mbmsd/agent/api"
	"mbmsd/agent/internal/core"
	"mbmsd/agent/internal/envelope"
	"mbmsd/agent/internal/locate"
	"mbmsd/agent/mcptt/location"
	"mbmsd/agent/mcptt/usage"
)

// receive answers a MESSAGE from the server, in either signalling mode. It runs
// on its caller's goroutine, and says 200 only once the state is on disk.
func (d *daemon) receive(m api.Message) api.Response {
	skipped, err := d.takeIn(m)
	if err != nil {
		refusal := refusalFor(err)
		d.refused.Add(1)
		d.log.Warn("message refused", "status", refusal.Status, "cause", refusal.Cause)
		return refusal.Response()
	}
	d.saver.now()
	if len(skipped) > 0 {
		return envelope.OK(errors.Join(skipped...).Error())
	}
	return envelope.OK("")
}

func refusalFor(err error) *envelope.Refusal {
	var refusal *envelope.Refusal
	switch {
	case errors.As(err, &refusal):
		return refusal
	case errors.Is(err, core.ErrKey):
		return envelope.KeyRejected(err)
	case errors.Is(err, locate.ErrBusy):
		return envelope.Unavailable(err, time.Second)
	case errors.Is(err, core.ErrLimit), errors.Is(err, core.ErrNoLocation):
		return envelope.NotAcceptable(err)
	}
	return envelope.BadRequest(err)
}

func (d *daemon) takeIn(m api.Message) (skipped []error, err error) {
	content, refusal := envelope.Read(m, *d.user.Load())
	switch {
	case refusal != nil:
		return nil, refusal
	case content.Usage == nil:
		return nil, d.takeLocation(content)
	}
	if skipped, err = d.takeUsage(content); err == nil && content.Location != nil {
		if err := d.takeLocation(content); err != nil {
			skipped = append(skipped, err)
		}
	}
	return skipped, err
}

func (d *daemon) takeUsage(content envelope.Content) (skipped []error, err error) {
	info, err := usage.Parse(content.Usage)
	switch {
	case err != nil:
		return nil, err
	case len(info.Announcements)+len(info.Rejected) > 0 && info.MuSiK != nil:
		return nil, errors.New("one body has both announcements and a MuSiK download")
	case info.MuSiK != nil:
		secret := &core.Secret{Message: content.MIKEY, MuSiK: true}
		if err := d.open(secret); err != nil {
			return nil, err
		}
		return d.loop.step(core.MuSiKDownloaded{MuSiKDownload: *info.MuSiK, Secret: secret})
	case len(info.Announcements)+len(info.Rejected) == 0:
		return nil, errors.New("the body has no announcement")
	}
	return d.takeAnnouncements(content, info)
}

func (d *daemon) takeAnnouncements(content envelope.Content, info usage.Info) (skipped []error, err error) {
	e := core.Announced{Server: content.Server, Announcements: info.Announcements}
	describes := func(a usage.Announcement) bool { return !a.Cancelled }
	if content.SDP != nil && slices.ContainsFunc(e.Announcements, describes) {
		if e.Media, err = core.ParseMedia(content.SDP); err != nil {
			// Cancellations need no SDP, and are too important to lose with it.
			e.Announcements, info.Rejected = slices.DeleteFunc(e.Announcements, describes), append(info.Rejected, err)
		} else if err := d.open(e.Media.Secrets...); err != nil {
			return nil, err
		}
	}
	if len(e.Announcements) == 0 {
		return nil, errors.Join(info.Rejected...)
	}
	for _, err := range info.Rejected {
		d.log.Warn("announcement skipped", "cause", err)
	}
	skipped, err = d.loop.step(e)
	return append(info.Rejected, skipped...), err
}

func (d *daemon) takeLocation(content envelope.Content) error {
	info, err := location.Parse(content.Location)
	switch {
	case err != nil:
	case info.Configuration != nil:
		_, err = d.loop.step(core.LocationConfigured{Server: content.Server, Configuration: *info.Configuration})
	case info.Request != nil:
		_, err = d.loop.step(core.LocationRequested{Server: content.Server, Request: *info.Request})
	default:
		err = errors.New("a location report is for a server, not a client")
	}
	return err
}
