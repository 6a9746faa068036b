package apiserver

import (
	"context"
	"fmt"

	"mbmsd/agent/api"
	"mbmsd/agent/mcptt"
	"mbmsd/modem"
)

func (c *call) getStatus(ctx context.Context) (fields, error) {
	if err := c.parse(nil); err != nil {
		return nil, err
	}
	if c.privileged { // a reader's calls are all paced
		if err := c.pace(c.server.statusRate); err != nil {
			return nil, err
		}
	}
	status, err := c.server.backend.Status(ctx)
	return fields{"status": wireStatus(status)}, err
}

func (c *call) join(ctx context.Context) (fields, error) {
	c.server.outwait(c.conn)
	return nil, c.putSession(ctx, c.server.backend.Join)
}

func (c *call) update(ctx context.Context) (fields, error) {
	return nil, c.putSession(ctx, c.server.backend.Update)
}

func (c *call) putSession(ctx context.Context, put func(context.Context, Client, api.Session) error) error {
	var session api.Session
	if err := c.parse(fields{"session": &session}); err != nil {
		return err
	}
	if err := checkURI("group", &session.Group); err != nil {
		return err
	}
	if err := checkURI("session_id", &session.SessionID); err != nil {
		return err
	}
	c.changed = true
	return put(ctx, c.id, session)
}

func (c *call) leave(ctx context.Context) (fields, error) {
	var id mcptt.URI
	if err := c.parse(fields{"session_id": &id}); err != nil {
		return nil, err
	}
	if err := checkURI("session_id", &id); err != nil {
		return nil, err
	}
	c.changed = true
	return nil, c.server.backend.Leave(ctx, c.id, id)
}

func (c *call) notify(ctx context.Context) (fields, error) {
	var state string
	var tmgis, others []string
	err := c.parse(fields{"state": &state, "tmgis": &tmgis, "others?": &others})
	if err != nil {
		return nil, err
	}
	var notice modem.Suspension
	switch state {
	case modem.Suspending.String():
		notice.State = modem.Suspending
	case modem.NotSuspending.String():
		notice.State = modem.NotSuspending
	default:
		return nil, fmt.Errorf("%w: state %.32q: want suspending or not-suspending", ErrInvalid, state)
	}
	if len(tmgis) == 0 {
		return nil, fmt.Errorf("%w: the notice names no TMGI", ErrInvalid)
	}
	if n := len(tmgis) + len(others); n > maxTMGIs {
		return nil, fmt.Errorf("%w: a notice of %d TMGIs: the limit is %d", ErrLimit, n, maxTMGIs)
	}
	if notice.TMGIs, err = parseTMGIs(tmgis); err != nil {
		return nil, err
	}
	if notice.Others, err = parseTMGIs(others); err != nil {
		return nil, err
	}
	return nil, c.server.backend.Notify(ctx, notice)
}

func (c *call) receive(ctx context.Context) (fields, error) {
	var message api.Message
	if err := c.parse(fields{"message": &message}); err != nil {
		return nil, err
	}
	// Headers and body are the Backend's to judge, since their faults earn a SIP response.
	if message.RequestURI != "" {
		if err := checkURI("request_uri", &message.RequestURI); err != nil {
			return nil, err
		}
	}
	response, err := c.server.backend.Receive(ctx, message)
	response.Headers = orEmpty(response.Headers)
	return fields{"response": response}, err
}

func (c *call) setCSK(ctx context.Context) (fields, error) {
	var id uint32
	var key []byte
	if err := c.parse(fields{"id": &id, "key": &key}); err != nil {
		return nil, err
	}
	return nil, c.server.backend.SetCSK(ctx, id, key)
}

// checkURI replaces a client's text with the URI in it.
func checkURI(name string, uri *mcptt.URI) (err error) {
	if *uri, err = mcptt.ParseURI(string(*uri)); err != nil {
		return fmt.Errorf("%w: %s: %w", ErrInvalid, name, err)
	}
	return nil
}

func parseTMGIs(texts []string) (tmgis []modem.TMGI, _ error) {
	for _, text := range texts {
		tmgi, err := modem.ParseTMGI(text)
		if err != nil {
			return nil, fmt.Errorf("%w: %w", ErrInvalid, err)
		}
		tmgis = append(tmgis, tmgi)
	}
	return tmgis, nil
}
