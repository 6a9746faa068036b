package relay

import (
	"errors"
	"net"
	"net/netip"
	"time"

	"mbmsd/agent/mcptt"
	"mbmsd/hal/mcast"
	"mbmsd/hal/netif"
)

// What failed is tried again after a time that doubles between these.
const (
	firstRetry = 100 * time.Millisecond
	lastRetry  = 30 * time.Second
)

var errNoLinkName = errors.New("the modem's network link is not known yet")

// work is what the keeper has been asked to do.
type work struct {
	subs    []*subscription // joined or left
	refresh bool            // the link may have changed
	named   bool            // SetLink was called
	losses  []netif.Change
}

// keeper makes the kernel's state follow the subscriptions. Its fields belong
// to its goroutine, which holds the Relay's lock during no slow system call.
type keeper struct {
	relay   *Relay
	journal netif.Journal

	link     netif.Link
	claim    *netif.Claim // nil unless the link is usable
	unusable error        // why
	reported LinkChanged
	seen     int // the index of the link that has had its one chance to be brought up

	members    map[*subscription]struct{} // those with a socket
	groups     map[netip.Addr]int         // how many of them use each group
	admissions map[admission]error
	unrouted   map[netip.Addr]struct{} // groups whose route is to be added or removed
	filtering  bool                    // Admit may have changed the reverse-path filter

	retry   <-chan time.Time // nil unless something failed
	backOff time.Duration
}

// admission is what the kernel's checks on a packet depend on.
type admission struct {
	ipv4   bool
	sender netip.Addr
}

func newKeeper(r *Relay, journal netif.Journal) *keeper {
	return &keeper{
		relay:      r,
		journal:    journal,
		unusable:   errNoLinkName,
		members:    map[*subscription]struct{}{},
		groups:     map[netip.Addr]int{},
		admissions: map[admission]error{},
		unrouted:   map[netip.Addr]struct{}{},
	}
}

func (k *keeper) run() {
	r := k.relay
	netif.Recover(k.journal, r.options.Logger)
	defer k.detach()
	for {
		retrying := k.wait()
		r.mu.Lock()
		todo, name, closed := r.work, r.linkName, r.closed
		r.work = work{}
		for _, sub := range todo.subs {
			sub.queued = false
		}
		r.mu.Unlock()
		if closed {
			return
		}
		if todo.refresh || retrying {
			k.refresh(name, todo)
		}
		for _, sub := range todo.subs {
			k.settle(sub)
		}
		if k.retry == nil {
			k.backOff = 0
		}
	}
}

// wait tidies up until there is work, so that no join waits behind routes.
func (k *keeper) wait() (retrying bool) {
	for more := true; more && len(k.relay.wake) == 0; {
		more = k.tidy()
	}
	select {
	case <-k.relay.wake:
		return false
	case <-k.retry:
		k.retry = nil
		return true
	}
}

func (k *keeper) retryLater() {
	if k.retry == nil {
		k.backOff = min(max(2*k.backOff, firstRetry), lastRetry)
		k.retry = time.After(k.backOff)
	}
}

// settle joins or leaves as the subscription wants, and reports the outcome.
func (k *keeper) settle(sub *subscription) {
	r := k.relay
	r.mu.Lock()
	left, asked := sub.left, sub.unanswered > 0
	r.mu.Unlock()
	if left {
		k.leave(sub)
		return
	}
	err := k.unusable
	if err == nil {
		err = k.join(sub)
	}

	r.mu.Lock()
	defer r.mu.Unlock()
	// Even a socket that we expect to be filtered is read, in case packets do come.
	if sub.membership != nil && sub.socket == nil && !sub.left {
		err = errors.Join(err, r.plug(&sub.port, sub.membership))
	}
	r.report(sub, err)
	if err != nil && k.unusable == nil {
		if asked {
			k.retry, k.backOff = nil, 0 // a new failure does not inherit an old one's wait
		}
		k.retryLater()
	}
}

func (k *keeper) join(sub *subscription) error {
	sc := sub.subchannel
	if sub.membership == nil {
		socket, err := mcast.Join(net.Interface{Index: k.link.Index, Name: k.link.Name}, sc.Group, sc.Source)
		if err != nil {
			return err
		}
		sub.membership, k.members[sub] = socket, struct{}{}
		k.countGroup(sc.Group.Addr(), +1)
	}
	return k.admit(sc)
}

func (k *keeper) admit(sc mcptt.Subchannel) error {
	key := admission{ipv4: sc.Group.Addr().Is4(), sender: sc.Source}
	err, known := k.admissions[key]
	if !known {
		if len(k.admissions) >= MaxSubchannels {
			clear(k.admissions)
		}
		err = k.claim.Admit(sc.Group.Addr(), sc.Source)
		k.admissions[key], k.filtering = err, k.filtering || key.ipv4
	}
	return err
}

// leave closes the socket of a subscription whose port is unplugged.
func (k *keeper) leave(sub *subscription) {
	if sub.membership != nil {
		sub.membership.Close()
		sub.membership = nil
		delete(k.members, sub)
		k.countGroup(sub.subchannel.Group.Addr(), -1)
	}
}

func (k *keeper) countGroup(group netip.Addr, change int) {
	if k.groups[group] += change; k.groups[group] == 0 {
		delete(k.groups, group)
	}
	k.unrouted[group] = struct{}{}
}

// tidy does one of the things that reception does not wait for, and reports whether there was one.
func (k *keeper) tidy() bool {
	for group := range k.unrouted {
		delete(k.unrouted, group)
		if k.groups[group] > 0 {
			k.note(k.claim.AddRoute(group))
		} else {
			k.note(k.claim.RemoveRoute(group))
		}
		return true
	}
	if !k.filtering {
		return false
	}
	for group := range k.groups {
		if group.Is4() {
			return false
		}
	}
	k.filtering = false
	clear(k.admissions)
	k.note(k.claim.RestoreFilter())
	return true
}

// note logs a failure that costs no packet, such as a route refused for want of CAP_NET_ADMIN.
func (k *keeper) note(err error) {
	if err != nil {
		k.relay.options.Logger.Debug("link upkeep failed", "error", err)
	}
}
