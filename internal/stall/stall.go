// Package stall ends writes that make no progress, and no others.
package stall

import (
	"errors"
	"net"
	"os"
	"time"
)

// tries is how often a blocked write is tried again within one timeout. The kernel
// wakes a writer only when much of its buffer is free, which for a slow reader
// takes long; a new try finds whatever room there is.
const tries = 4

// Conn is a socket whose writes fail once its other end has taken nothing for
// Timeout. It goes beneath TLS, which cannot go on after a deadline.
type Conn struct {
	net.Conn
	Timeout time.Duration
}

func (c Conn) Write(p []byte) (written int, err error) {
	for idle := 0; ; idle++ {
		if err := c.SetWriteDeadline(time.Now().Add(c.Timeout / tries)); err != nil {
			return written, err
		}
		n, err := c.Conn.Write(p[written:])
		if written += n; n > 0 {
			idle = 0
		}
		if !errors.Is(err, os.ErrDeadlineExceeded) || idle == tries {
			return written, err
		}
	}
}

// NetConn returns the socket beneath.
func (c Conn) NetConn() net.Conn { return c.Conn }
