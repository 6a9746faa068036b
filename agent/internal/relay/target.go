package relay

import "mbmsd/hal/mcast"

// target is a place that packets are delivered to, shared by the sessions that name it.
type target struct {
	mcast.Target
	sender *mcast.Sender
	users  int
	queue  [][]byte // until the next flush
}

// acquire gives a target for each place; with an error, for those before it.
func (r *Relay) acquire(places []mcast.Target) ([]*target, error) {
	targets := make([]*target, 0, len(places))
	for _, place := range places {
		t := r.targets[place]
		if t == nil {
			sender, err := mcast.NewSender(place)
			if err != nil {
				return targets, err
			}
			t = &target{Target: place, sender: sender, queue: make([][]byte, 0, mcast.BatchSize)}
			r.targets[place] = t
		}
		t.users++
		targets = append(targets, t)
	}
	return targets, nil
}

func (r *Relay) release(targets []*target) {
	for _, t := range targets {
		if t.users--; t.users == 0 {
			t.sender.Close()
			delete(r.targets, t.Target)
		}
	}
}

// deliver queues a packet, whose bytes must stay as they are until the next flush.
func (r *Relay) deliver(targets []*target, packet []byte) {
	for _, t := range targets {
		if t.Link != "" && r.wouldLoop(t) {
			r.counts[countLoop]++
			continue
		}
		if len(t.queue) == mcast.BatchSize {
			r.flush()
		}
		if len(t.queue) == 0 {
			r.unflushed = append(r.unflushed, t)
		}
		t.queue = append(t.queue, packet)
	}
}

// wouldLoop reports whether a multicast target is one of our own subchannels.
func (r *Relay) wouldLoop(t *target) bool {
	if t.Link != r.linkName {
		return false
	}
	for sc := range r.subs {
		if sc.Group == t.Addr {
			return true
		}
	}
	return false
}

func (r *Relay) flush() {
	for _, t := range r.unflushed {
		r.counts[countSendFailed] += uint64(t.sender.Send(t.queue))
		t.queue = t.queue[:0]
	}
	r.unflushed = r.unflushed[:0]
}
