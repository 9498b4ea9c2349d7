package origin

import (
	"bufio"
	"maps"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/cairnproxy/cairn/internal/base/socket"
	"github.com/cairnproxy/cairn/internal/http/message"
)

const (
	maxIdleConnections = 1024
	readBufferSize     = 16 << 10
)

// http1Pool holds the idle HTTP/1.1 connections to an origin. No goroutine watches them, so one
// is checked when it is taken.
type http1Pool struct {
	opts *Options

	mu   sync.Mutex
	idle []*http1Conn // the longest idle first
	// handshakes are connections in the middle of NTLM or Negotiate, by their client's address.
	handshakes map[netip.AddrPort]*http1Conn
	reaper     *time.Timer // nil while there is no idle connection
	closed     bool
}

func (p *http1Pool) adopt(conn *socket.Conn) transport {
	c := &http1Conn{conn: conn, pool: p}
	c.reader, c.abort = bufio.NewReaderSize(c, readBufferSize), conn.Abort
	return c
}

// take returns an idle connection that is still open, or nil. It closes those on which the origin
// has sent stray bytes, which would be taken for the next response.
func (p *http1Pool) take(req *message.Request) transport {
	for c := p.pop(req); c != nil; c = p.pop(req) {
		if c.conn.IsClean() {
			return c
		}
		c.abort()
	}
	return nil
}

func (p *http1Pool) pop(req *message.Request) (c *http1Conn) {
	p.mu.Lock()
	defer p.mu.Unlock()
	c = p.handshakes[req.From]
	if c != nil && authenticatesConnection(req) {
		delete(p.handshakes, req.From)
		return c
	}
	if len(p.idle) == 0 {
		return nil
	}
	last := len(p.idle) - 1
	c, p.idle[last], p.idle = p.idle[last], nil, p.idle[:last]
	return c
}

// put keeps a connection for any request or, if only is valid, for the next step of that client's handshake.
func (p *http1Pool) put(c *http1Conn, only netip.AddrPort) {
	closing := p.opts.Relay != nil && p.opts.Relay.Closing()
	c.idleSince = time.Now()
	p.mu.Lock()
	defer p.mu.Unlock()
	switch {
	case closing || p.closed || len(p.idle)+len(p.handshakes) >= maxIdleConnections || p.handshakes[only] != nil:
		c.abort()
		return
	case !only.IsValid():
		p.idle = append(p.idle, c)
	case p.handshakes == nil:
		p.handshakes = map[netip.AddrPort]*http1Conn{only: c}
	default:
		p.handshakes[only] = c
	}
	if p.reaper == nil {
		p.reaper = time.AfterFunc(p.opts.IdleTimeout, p.reap)
	}
}

// reap closes the connections that have been idle for too long, and comes back for the next.
func (p *http1Pool) reap() {
	p.mu.Lock()
	defer p.mu.Unlock()
	now, next := time.Now(), p.opts.IdleTimeout
	expired := func(c *http1Conn) bool {
		left := p.opts.IdleTimeout - now.Sub(c.idleSince)
		if p.closed || left <= 0 {
			c.abort()
			return true
		}
		next = min(next, left)
		return false
	}
	p.idle = slices.DeleteFunc(p.idle, expired)
	maps.DeleteFunc(p.handshakes, func(_ netip.AddrPort, c *http1Conn) bool { return expired(c) })

	if p.reaper != nil {
		p.reaper.Stop()
		p.reaper = nil
	}
	if len(p.idle)+len(p.handshakes) > 0 {
		p.reaper = time.AfterFunc(max(next, p.opts.IdleTimeout/16), p.reap)
	}
}

func (p *http1Pool) close() {
	p.mu.Lock()
	p.closed = true
	p.mu.Unlock()
	p.reap()
}
