package agent

import (
	"errors"
	"fmt"
	"time"

	"mbmsd/agent/internal/config"
	"mbmsd/agent/internal/core"
	"mbmsd/agent/keys"
)

// loadKeys reads the KMS documents. If they are bad the daemon goes on with the
// keys that it has, or none: only a running daemon can tell the server that it
// does not listen.
func (d *daemon) loadKeys(c *config.Config) {
	var err error
	switch ring := d.ring.Load(); {
	case c.Keys == nil:
		d.ring.Store(nil)
	case ring != nil:
		err = ring.Reload(*c.Keys)
	default:
		ring, err = keys.Load(*c.Keys)
		d.ring.Store(ring)
	}
	d.warnings.set(aboutKeys, err)
	d.unlockStored()
}

func (d *daemon) unlockStored() {
	var locked []core.Secret
	d.loop.call(func() { locked = d.loop.core.Locked() })
	for _, secret := range locked {
		err := d.unlock(&secret, func(ring *keys.Ring, p keys.Purpose) (*keys.Key, error) { return ring.Reopen(p, secret.Message) })
		if err != nil {
			d.log.Warn("stored key not opened", "cause", err)
			continue
		}
		d.loop.post(core.Unlocked{Secret: secret})
	}
}

// open authenticates and opens messages from the network (TS 24.379 14.3.2 f).
func (d *daemon) open(secrets ...*core.Secret) error {
	for _, secret := range secrets {
		err := d.unlock(secret, func(ring *keys.Ring, p keys.Purpose) (*keys.Key, error) {
			return ring.Open(time.Now(), p, secret.Message)
		})
		if err != nil {
			return err
		}
	}
	return nil
}

var errNoKeys = errors.New("no KMS keys are loaded; see [security]")

func (d *daemon) unlock(secret *core.Secret, open func(*keys.Ring, keys.Purpose) (*keys.Key, error)) error {
	ring, purpose := d.ring.Load(), keys.MSCCK
	if ring == nil {
		return fmt.Errorf("%w: %w", core.ErrKey, errNoKeys)
	}
	if secret.MuSiK {
		purpose = keys.MuSiK
	}
	key, err := open(ring, purpose)
	if err != nil {
		return fmt.Errorf("%w: %w", core.ErrKey, err)
	}
	secret.Key, secret.Off = key, !key.Protects()
	return nil
}
