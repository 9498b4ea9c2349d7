package socket

import (
	"bytes"
	"errors"
	"io"
	"net"
	"os"
	"sync/atomic"
	"time"
)

// phase is what a connection is reading, which decides how long it may take.
type phase = int32

const (
	phaseIdle phase = iota // between requests
	phaseHead              // a request has begun to arrive
	phaseRest              // its deadline has been set, by the server or the handler
)

// Conn is a client's connection as fasthttp sees it. fasthttp reads requests from
// it, but what fasthttp writes is dropped: handlers answer with Send.
type Conn struct {
	net.Conn
	sender    Sender
	server    *Server
	secure    bool
	rawSocket *rawReader // nil if the connection is not a TCP socket on Linux

	phase       atomic.Int32
	ticking     bool // the read deadline is the idle tick
	used        bool // a request has come since the last tick
	served      bool // a request has come at all
	resting     bool // fasthttp has been told of an end that is only a pause
	bareEnd     bool // the request ends in two line feeds
	largeBuffer bool // fasthttp reads it into a buffer that holds the longest head
	// early is what has been read, but not yet by fasthttp.
	early []byte

	takenOver chan struct{} // closed when a handler that took the connection is done
}

// Sender returns the way to write to the client.
func (c *Conn) Sender() Sender { return c.sender }

// NetConn returns the connection beneath.
func (c *Conn) NetConn() net.Conn { return c.Conn }

// Write drops the empty response that fasthttp makes after each handler.
func (*Conn) Write(p []byte) (int, error) { return len(p), nil }

// Close does nothing: the server decides when the connection ends.
func (*Conn) Close() error { return nil }

// Release returns the connection beneath, for the caller to read or close.
func (c *Conn) Release() net.Conn {
	c.rawSocket.stop()
	return c.Conn
}

// TakeOver keeps the connection open after fasthttp has let go of it, until done
// is called.
func (c *Conn) TakeOver() (done func()) {
	c.Release()
	c.phase.Store(phaseRest)
	c.takenOver = make(chan struct{})
	return func() { close(c.takenOver) }
}

// SetReadDeadline holds for the rest of the current request.
func (c *Conn) SetReadDeadline(t time.Time) error {
	c.phase.Store(phaseRest)
	return c.Conn.SetReadDeadline(t)
}

var errBareLineFeeds = errors.New("the lines of the request do not end in CRLF")

func (c *Conn) Read(p []byte) (int, error) {
	if len(c.early) > 0 {
		n := copy(p, c.early)
		c.early = c.early[n:]
		if len(c.early) == 0 {
			c.early = nil
		}
		return n, nil
	}
	if c.phase.Load() == phaseIdle {
		n, err := c.readIdle(p)
		c.bareEnd = bytes.HasSuffix(p[:n], []byte("\n\n"))
		if n > 0 && !c.largeBuffer && !bytes.HasSuffix(p[:n], []byte("\r\n\r\n")) {
			// It may be a long head. fasthttp is stopped, to start again with more room.
			c.early, c.largeBuffer, c.resting = bytes.Clone(p[:n]), true, true
			return 0, io.EOF
		}
		return n, err
	}
	if c.bareEnd && c.phase.Load() == phaseHead {
		return 0, errBareLineFeeds // fasthttp would wait for a CRLF that is not coming
	}
	c.rawSocket.stop()
	if c.phase.CompareAndSwap(phaseHead, phaseRest) {
		_ = c.Conn.SetReadDeadline(time.Now().Add(c.server.opts.HeaderTimeout)) // a failure shows in the read
	}
	return c.Conn.Read(p)
}

// readIdle waits for the start of a request. On a busy connection it sets one
// deadline a tick, and not several a request. On a quiet one it gives fasthttp an
// end of file, so that the large read buffer goes back to its pool.
func (c *Conn) readIdle(p []byte) (n int, err error) {
	for !c.server.closing.Load() {
		if !c.ticking {
			c.ticking, c.used = true, false
			_ = c.Conn.SetReadDeadline(time.Now().Add(c.server.tick)) // a failure shows in the read
		}
		if c.rawSocket != nil && c.served {
			n, err = c.rawSocket.read(p)
		} else {
			n, err = c.Conn.Read(p)
		}
		if err == nil || !errors.Is(err, os.ErrDeadlineExceeded) {
			c.used = true
			return n, err
		}
		c.ticking = false
		if !c.used {
			c.resting = true
			break
		}
	}
	return 0, io.EOF
}

// enter follows fasthttp from one request to the next.
func (c *Conn) enter(next phase) {
	if c.phase.Swap(next) == phaseRest {
		c.ticking = false
	}
	c.served = c.served || next == phaseIdle
}

// rest waits, with no buffer, for a quiet connection to bring another request.
func (c *Conn) rest() bool {
	c.resting = false
	if c.early != nil {
		return true
	}
	timeout := c.server.opts.HeaderTimeout
	if c.served {
		timeout = c.server.opts.IdleTimeout
	}
	if c.Release().SetReadDeadline(time.Now().Add(timeout-c.server.tick)) != nil || !c.server.setResting(c, true) {
		return false
	}
	defer c.server.setResting(c, false)
	c.largeBuffer = c.rawSocket == nil
	if !c.largeBuffer {
		return c.rawSocket.await() == nil
	}
	first := make([]byte, 1)
	n, _ := c.Conn.Read(first)
	c.early = first[:n]
	return n > 0
}
