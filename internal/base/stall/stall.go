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
	err = Retry(c.Conn, c.Timeout, func() (bool, error) {
		n, err := c.Conn.Write(p[written:])
		written += n
		return n > 0, err
	})
	return written, err
}

// Retry calls write under a deadline on conn, and again after each, until it has made no
// progress for timeout.
func Retry(conn net.Conn, timeout time.Duration, write func() (progressed bool, _ error)) error {
	for idle := 0; ; idle++ {
		if err := conn.SetWriteDeadline(time.Now().Add(timeout / tries)); err != nil {
			return err
		}
		progressed, err := write()
		if progressed {
			idle = 0
		}
		if !errors.Is(err, os.ErrDeadlineExceeded) || idle == tries {
			return err
		}
	}
}

// NetConn returns the socket beneath.
func (c Conn) NetConn() net.Conn { return c.Conn }
