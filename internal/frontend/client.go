package frontend

import (
	"context"
	"crypto/tls"
	"errors"
	"io"
	"net/netip"
	"strings"
	"time"

	"github.com/cairnproxy/cairn/internal/base/socket"
	"github.com/cairnproxy/cairn/internal/http/exchange"
)

// client is one connection to a [Server].
type client struct {
	server  *Server
	conn    *socket.Conn
	address netip.AddrPort
	config  *tls.Config // nil if it is plain

	// These are what an HTTP/1 connection keeps while it is parked.
	served    bool      // a request has come
	expired   bool      // it was woken with nothing to read, and is to be closed
	stays     bool      // it is not to be parked again
	streak    uint8     // how many requests have come with no long pause, up to busyStreak
	idleUntil time.Time // zero until it falls idle
	parkedAt  time.Time
}

// A connection is soon parked, so that a crowd of clients with a request each holds little memory.
// One that keeps coming back is given longer, since parking costs about as much as a hit.
const (
	shortTick  = 5 * time.Millisecond
	longTick   = 250 * time.Millisecond
	busyStreak = 3
)

func (c *client) isBusy() bool { return c.streak == busyStreak }

func (c *client) noteServed() { c.served, c.streak = true, min(c.streak+1, busyStreak) }

func (c *client) tick() time.Duration {
	if c.isBusy() || !c.canPark() {
		return longTick
	}
	return shortTick
}

func (c *client) canPark() bool { return !c.stays && c.server.parking.Takes(c.conn) }

// Run implements [tasks.Job]. It serves a new connection, or one that has been parked.
func (c *client) Run() {
	parked := false
	defer func() {
		if !parked {
			c.close()
		}
	}()
	if c.expired || (c.parkedAt.IsZero() && !c.begin()) {
		return
	}
	for !parked && c.server.frontend.serveHTTP1(c) {
		parked = c.park()
	}
}

// park reports true once another goroutine may have c.
func (c *client) park() bool {
	c.parkedAt = time.Now()
	if c.server.parking.Park(c.conn, c.idleUntil, c.wake) {
		return true
	}
	c.stays = true
	return false
}

func (c *client) wake(readable bool) {
	recent := time.Since(c.parkedAt) <= longTick
	if !recent {
		c.streak = 0
	}
	// In a shutdown, a connection that was just in use gets a tick for a request that is on its way.
	c.stays = c.server.draining.Err() != nil
	c.expired = !readable && (!c.stays || !recent)
	if !c.server.workers.Go(c) { // even a close may have to wait, for TLS's last words
		c.conn.Abort()
		c.close()
	}
}

// begin reports true if the connection is to be served by HTTP/1. It serves any other itself.
func (c *client) begin() bool {
	f := c.server.frontend
	if f.opts.ProxyProtocol.Contains(c.address.Addr()) && !c.readProxyHeader() {
		return false
	}
	if c.config == nil {
		return true
	}
	if !c.shakeHands() {
		return false
	}
	protocol := c.conn.TLS().ConnectionState().NegotiatedProtocol
	if protocol == "h2" {
		f.serveHTTP2(c, nil)
	}
	return protocol == "" || strings.HasPrefix(protocol, "http/1.")
}

func (c *client) handler() exchange.Handler {
	if c.config != nil {
		return c.server.secureHandler
	}
	return c.server.frontend.handler
}

func (c *client) shakeHands() bool {
	opts := &c.server.frontend.opts
	ctx, cancel := context.WithTimeout(context.Background(), opts.HeaderTimeout)
	defer cancel()
	err := c.conn.Secure(tls.Server, c.config).HandshakeContext(ctx)
	if err == nil {
		return true
	}
	opts.Logger.Debug("a TLS handshake failed", "client", c.address, "cause", err)
	if notTLS, ok := errors.AsType[tls.RecordHeaderError](err); ok && notTLS.Conn != nil {
		plain := c.server.frontend.wrap(c.conn.NetConn())
		if _, err := io.WriteString(plain, "HTTP/1.0 400 Bad Request\r\n\r\ncairn: this port speaks https\n"); err == nil {
			plain.Linger()
		}
	}
	return false
}

func (c *client) scheme() string {
	if c.config != nil {
		return "https"
	}
	return "http"
}

func (c *client) close() {
	_ = c.conn.Close() // it may be closed already
	c.server.mu.Lock()
	defer c.server.mu.Unlock()
	delete(c.server.clients, c)
}
