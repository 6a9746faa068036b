package core

import (
	"slices"

	"mbmsd/agent/mcptt"
)

// join is a subchannel that a bearer or a session has use for.
type join struct {
	subchannel mcptt.Subchannel
	sessions   set[*session]
	asked      bool
	protection Protection // as last asked
	answered   bool
	joined     bool
	failure    string
}

func (c *Core) markJoin(sc mcptt.Subchannel) *join {
	if c.joins[sc] == nil {
		c.joins[sc] = &join{subchannel: sc}
	}
	c.marked.joins.add(c.joins[sc])
	return c.joins[sc]
}

func (c *Core) useJoins(s *session, in bool) {
	for _, sc := range s.subchannels() {
		c.markJoin(sc).sessions.put(s, in)
	}
}

func (c *Core) reviewJoin(j *join) {
	var protection Protection
	needed := j.sessions.len() > 0
	if g := c.controls[j.subchannel]; g != nil {
		needed = needed || slices.ContainsFunc(g.bearers, func(b *bearer) bool { return b.unwanted == "" })
		protection.add(g.protection)
	}
	// A conversation's subchannels inherit the key of the one its Map came on,
	// besides any that its own bearer has (TS 24.380 10.3).
	for _, s := range j.sessions.items {
		protection.add(s.mapping.via.protection)
		if s.bearer.gpms != nil {
			protection.add(s.bearer.gpms.protection)
		}
	}
	switch {
	case !needed:
		if delete(c.joins, j.subchannel); j.asked {
			c.do(Leave{j.subchannel})
		}
	case !j.asked || !protection.equal(j.protection):
		j.asked, j.protection = true, protection
		c.do(Join{j.subchannel, protection})
	}
}

// unjoined says why a subchannel's packets cannot arrive, or is empty. One who
// is moving over from another subchannel may wait for the join's answer, which
// is quicker than telling the server twice.
func (c *Core) unjoined(sc mcptt.Subchannel, moving bool) string {
	switch j := c.joins[sc]; {
	case j != nil && j.answered && !j.joined:
		return "cannot join " + sc.String() + ": " + j.failure
	case moving || (j != nil && j.joined):
		return ""
	}
	return "joining " + sc.String()
}

func (e JoinChanged) apply(c *Core) error {
	j := c.joins[e.Subchannel]
	if j == nil {
		return nil
	}
	j.answered, j.joined, j.failure = true, e.Joined, e.Reason
	c.marked.sessions.add(j.sessions.items...)
	if g := c.controls[e.Subchannel]; g != nil {
		c.marked.bearers.add(g.bearers...)
	}
	return nil
}

func (e LinkChanged) apply(c *Core) error {
	c.link = e
	c.markAll()
	return nil
}
