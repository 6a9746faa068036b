package core

import (
	"bytes"
	"cmp"
	"fmt"
	"maps"
	"slices"
	"time"

	"mbmsd/agent/mcptt"
)

// Key is an opened MSCCK or MuSiK. The core only passes it on.
type Key interface {
	ID() uint32
	Issued() time.Time
	CSID() (id uint8, settled bool)
}

// Secret is a MIKEY-SAKKE I_MESSAGE and what came of opening it.
type Secret struct {
	Message []byte
	MuSiK   bool // otherwise an MSCCK
	Key     Key  // nil if a stored message can no longer be opened
	Off     bool // a MuSiK whose status turns protection off
}

// locked reports whether there is protection that we cannot open.
func (s *Secret) locked() bool { return s != nil && s.Key == nil }

// key gives the key in force, if any.
func (s *Secret) key() Key {
	if s == nil || s.Off {
		return nil
	}
	return s.Key
}

// mayReplace keeps a replayed message from bringing back an old key.
func (s *Secret) mayReplace(held *Secret) error {
	if s == nil || held == nil || s.Key == nil || held.Key == nil || !s.Key.Issued().Before(held.Key.Issued()) {
		return nil
	}
	return fmt.Errorf("%w: key %08X is older than key %08X, which is in force", ErrKey, s.Key.ID(), held.Key.ID())
}

// Protection says how a subchannel's control messages are to be opened.
type Protection struct {
	Required bool
	Keys     []Key
}

func (p *Protection) add(other Protection) {
	p.Required = p.Required || other.Required
	for _, key := range other.Keys {
		if !slices.Contains(p.Keys, key) {
			p.Keys = append(p.Keys, key)
		}
	}
}

func (p Protection) equal(other Protection) bool {
	return p.Required == other.Required && slices.Equal(p.Keys, other.Keys)
}

// musiks holds the floor control keys (TS 24.379 14.3.4).
type musiks struct {
	fallback *Secret
	explicit map[mcptt.URI]*Secret // by canonical group
}

func (m musiks) of(group mcptt.URI) *Secret { return cmp.Or(m.explicit[group], m.fallback) }

func (e MuSiKDownloaded) apply(c *Core) error {
	next := musiks{fallback: c.musiks.fallback, explicit: map[mcptt.URI]*Secret{}}
	maps.Copy(next.explicit, c.musiks.explicit)
	if !e.Explicit {
		if err := e.Secret.mayReplace(next.fallback); err != nil {
			return err
		}
		next.fallback = e.Secret
	}
	for _, group := range e.Groups {
		group = group.Canonical()
		if err := e.Secret.mayReplace(next.explicit[group]); err != nil {
			return err
		}
		if delete(next.explicit, group); e.Explicit {
			next.explicit[group] = e.Secret
		}
	}
	if len(next.explicit) > MaxMuSiKs {
		return limitError("groups with their own MuSiK", MaxMuSiKs)
	}
	c.musiks, c.unsaved = next, true
	c.markAll()
	return nil
}

// Locked lists the stored messages whose key is missing.
func (c *Core) Locked() (locked []Secret) {
	for _, s := range c.lockedSecrets() {
		if !slices.ContainsFunc(locked, s.sameMessage) {
			locked = append(locked, *s)
		}
	}
	return locked
}

func (s *Secret) sameMessage(other Secret) bool {
	return s.MuSiK == other.MuSiK && bytes.Equal(s.Message, other.Message)
}

func (c *Core) lockedSecrets() []*Secret {
	secrets := append(sortedValues(c.musiks.explicit, cmp.Compare), c.musiks.fallback)
	for _, b := range c.sortedBearers() {
		secrets = append(secrets, b.secret)
	}
	return slices.DeleteFunc(secrets, func(s *Secret) bool { return !s.locked() })
}

func (e Unlocked) apply(c *Core) error {
	for _, s := range c.lockedSecrets() {
		if s.sameMessage(e.Secret) {
			*s = e.Secret
		}
	}
	for _, b := range c.sortedBearers() {
		if b.gpms != nil {
			c.marked.controls.add(b.gpms)
		}
	}
	c.markAll()
	return nil
}
