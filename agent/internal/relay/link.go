package relay

import (
	"errors"
	"fmt"
	"maps"
	"slices"

	"mbmsd/hal/netif"
)

// refresh reads the link's state anew, and settles every subscription against it.
func (k *keeper) refresh(name string, todo work) {
	for _, loss := range todo.losses {
		if loss.Deleted && loss.Lost == k.seen {
			k.seen = 0
		}
		if k.claim != nil && loss.Lost == k.link.Index {
			k.lose(fmt.Errorf("link %s went down", k.link.Name))
		}
	}
	link, err := k.find(name)
	if k.claim != nil && err == nil && link != k.link {
		k.lose(fmt.Errorf("link %s was replaced", k.link.Name))
	}
	if err != nil && k.claim != nil {
		k.lose(err)
	}
	if err == nil && k.claim == nil {
		k.claim = netif.Take(link, k.journal, k.relay.options.Logger)
	}
	k.link, k.unusable = link, err
	if todo.named || k.reported != (LinkChanged{}) {
		k.announce(name)
	}
	clear(k.admissions)
	k.settleAll()
	k.findMissingRoutes()
	k.aimTargets()
}

// find gives the link, or why it is of no use. A link that is down when first
// seen is brought up; one that somebody takes down later stays down.
func (k *keeper) find(name string) (netif.Link, error) {
	if name == "" {
		return netif.Link{}, errNoLinkName
	}
	link, err := netif.Find(name)
	if err == nil && link.Index != k.seen && !link.Enabled {
		if err := link.Enable(); err != nil {
			return link, fmt.Errorf("link %s is down: %w", name, err)
		}
		link, err = netif.Find(name)
	}
	if err != nil {
		if !errors.Is(err, netif.ErrNoLink) {
			k.retryLater() // no notification will say that netlink works again
		}
		return link, err
	}
	k.seen = link.Index
	return link, link.Usable()
}

// lose tells of the loss first, and cleans up after.
func (k *keeper) lose(why error) {
	k.unusable = why
	k.announce(k.link.Name)
	k.settleAll()
	k.detach()
}

func (k *keeper) announce(name string) {
	state := LinkChanged{Name: name, Up: k.unusable == nil, Reason: reason(k.unusable)}
	k.relay.mu.Lock()
	defer k.relay.mu.Unlock()
	if state != k.reported && !k.relay.closed {
		k.reported = state
		k.relay.emit(state)
	}
}

func (k *keeper) settleAll() {
	k.relay.mu.Lock()
	subs := slices.Collect(maps.Values(k.relay.subs))
	k.relay.mu.Unlock()
	for _, sub := range subs {
		k.settle(sub)
	}
}

// detach closes every socket, since a link that is made anew leaves the old
// ones silent, and takes back all changes.
func (k *keeper) detach() {
	for sub := range k.members {
		k.relay.mu.Lock()
		k.relay.unplug(&sub.port)
		k.relay.mu.Unlock()
		k.leave(sub)
	}
	if k.claim != nil {
		k.claim.Release()
	}
	clear(k.unrouted)
	k.claim, k.filtering = nil, false
}

// findMissingRoutes notices routes that the kernel flushed, which it does silently.
func (k *keeper) findMissingRoutes() {
	if len(k.groups) == 0 {
		return
	}
	routed, err := k.link.Routes()
	k.note(err)
	for group := range k.groups {
		if !slices.Contains(routed, group) {
			k.unrouted[group] = struct{}{}
		}
	}
}

// aimTargets follows LAN interfaces that were made anew.
func (k *keeper) aimTargets() {
	r := k.relay
	r.mu.Lock()
	targets := slices.Collect(maps.Values(r.targets))
	r.mu.Unlock()
	for _, t := range targets {
		if t.Link == "" {
			continue
		}
		link, err := netif.Find(t.Link)
		r.mu.Lock()
		if err == nil && t.users > 0 {
			err = t.sender.Aim(link.Index)
		}
		r.mu.Unlock()
		k.note(err)
	}
}
