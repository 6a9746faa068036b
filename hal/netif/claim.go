package netif

import (
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
)

// Claim is our use of one link, and knows how to undo it. A loopback link
// needs nothing and is never changed. A Claim is for one goroutine.
type Claim struct {
	link    Link
	journal Journal
	log     *slog.Logger
	entry   entry
}

// Take claims a link, and clears it of what an earlier run left there.
func Take(link Link, journal Journal, log *slog.Logger) *Claim {
	c := &Claim{link: link, journal: journal, log: log, entry: entry{Boot: bootID(), Index: link.Index}}
	if !link.Loopback {
		c.warn(c.undo())
		c.warn(journal.write(c.entry))
	}
	return c
}

// Recover undoes what a run that crashed has noted in the journal. It comes before any Take.
func Recover(journal Journal, log *slog.Logger) {
	if left, ok := journal.read(); ok && left.Boot == bootID() {
		c := &Claim{link: Link{Name: fmt.Sprint("link ", left.Index), Index: left.Index}, journal: journal, log: log, entry: left}
		c.Release()
	}
}

// Admit sees to it that a group's packets get past the kernel's checks, or says
// why they will not. An invalid sender stands for any. The answer holds for
// every group of that family until a Watcher tells of a change.
func (c *Claim) Admit(group, sender netip.Addr) error {
	if !group.Is4() {
		return c.link.acceptsIPv6()
	}
	if c.link.Loopback {
		return nil // what the host sends to itself is not checked
	}
	filter, err := c.link.Filter()
	if err != nil {
		return err
	}
	path := c.link.reversePath(sender)
	if !sender.IsValid() {
		path = min(path, byOtherLink) // an unknown sender may have a route of its own
	}
	if filter.passes(path) {
		return nil
	}
	opened := filter.opened()
	if !opened.passes(path) {
		missing := "no default route"
		if sender.IsValid() {
			missing = "no route to " + sender.String()
		}
		return fmt.Errorf("net.ipv4.conf.all.rp_filter=%d drops the packets on %s: there is %s", filter.All, c.link.Name, missing)
	}
	err = c.open(filter, opened)
	if err != nil && !filter.passes(c.link.reversePath(sender)) {
		return fmt.Errorf("rp_filter=%d drops the packets on %s: %w", filter.Effective(), c.link.Name, err)
	}
	return nil
}

func (c *Claim) open(from, to Filter) error {
	if to.Link != from.Link {
		c.entry.Filter = &filterChange{From: from.Link, To: to.Link}
		c.warn(c.journal.write(c.entry)) // first, in case we die in between
		if err := c.link.setFilterMode(to.Link); err != nil {
			c.entry.Filter = nil
			return err
		}
	}
	if to.Placeholder && !from.Placeholder {
		return c.link.addPlaceholder()
	}
	return nil
}

// RestoreFilter undoes what Admit did, for when no IPv4 group is joined any more.
func (c *Claim) RestoreFilter() error {
	if c.link.Loopback {
		return nil
	}
	filter, err := c.link.Filter()
	if err != nil {
		return err
	}
	if change := c.entry.Filter; change != nil {
		if filter.Link == change.To { // otherwise somebody has set it since
			err = c.link.setFilterMode(change.From)
		}
		if err == nil {
			c.entry.Filter = nil
			c.warn(c.journal.write(c.entry))
		}
	}
	if filter.Placeholder {
		err = errors.Join(err, c.link.removePlaceholder())
	}
	return err
}

// Release takes back everything, if the link still exists under any name. It leaves the link up.
func (c *Claim) Release() {
	if c.link.Loopback {
		return
	}
	if c.link.exists() {
		c.warn(c.undo())
	}
	c.warn(c.journal.clear())
}

func (c *Claim) undo() error {
	groups, err := c.link.Routes()
	for _, group := range groups {
		err = errors.Join(err, c.RemoveRoute(group))
	}
	return errors.Join(err, c.RestoreFilter())
}

// warn logs a failure that does not stand in the way of reception.
func (c *Claim) warn(err error) {
	if err != nil {
		c.log.Warn("changes to the link may be left behind", "error", err)
	}
}
