package api

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"net"
)

// maxReplySize is far above the status of a daemon at all its limits.
const maxReplySize = 16 << 20

// params are the parameters of a call, by name.
type params map[string]any

type request struct {
	Method     string `json:"method"`
	Parameters params `json:"parameters,omitempty"`
	More       bool   `json:"more,omitempty"`
}

type reply struct {
	Parameters json.RawMessage `json:"parameters"`
	Error      ErrorKind       `json:"error"`
}

// decode puts the reply's parameters in out, if that is not nil, or gives its error.
func (r reply) decode(out any) error {
	if r.Error != "" {
		refusal := &Error{Kind: r.Error}
		_ = json.Unmarshal(r.Parameters, refusal) // the kind alone is still of use
		return refusal
	}
	if out == nil {
		return nil
	}
	if err := json.Unmarshal(r.Parameters, out); err != nil {
		return fmt.Errorf("read mbmsd's reply: %w", err)
	}
	return nil
}

// conn carries varlink messages: JSON objects, each ended by a zero octet.
// Unlike varlink.Connection, it bounds a reply and can read while no call is
// under way, which is how a Client learns at once that the daemon has gone.
type conn struct {
	net.Conn
	replies *bufio.Scanner
}

func dial(ctx context.Context, socket string) (*conn, error) {
	c, err := new(net.Dialer).DialContext(ctx, "unix", socket)
	if err != nil {
		return nil, fmt.Errorf("connect to mbmsd: %w", err)
	}
	replies := bufio.NewScanner(c)
	replies.Buffer(nil, maxReplySize)
	replies.Split(func(data []byte, _ bool) (int, []byte, error) {
		if message, _, whole := bytes.Cut(data, []byte{0}); whole {
			return len(message) + 1, message, nil
		}
		return 0, nil, nil
	})
	return &conn{c, replies}, nil
}

func (c *conn) send(r request) error {
	r.Method = Interface + "." + r.Method
	message, err := json.Marshal(r)
	if err != nil {
		return err
	}
	// A write fails when the daemon has hung up. The next read says so, and
	// first brings the reason if the daemon left one.
	_, _ = c.Write(append(message, 0))
	return nil
}

func (c *conn) receive() (r reply, err error) {
	if c.replies.Scan() {
		err = json.Unmarshal(c.replies.Bytes(), &r)
	} else if err = c.replies.Err(); err == nil {
		return r, ErrDisconnected
	}
	if err != nil {
		return r, fmt.Errorf("%w: %w", ErrDisconnected, err)
	}
	return r, nil
}
