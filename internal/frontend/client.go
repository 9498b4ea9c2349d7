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
	streak    uint8     // how many have, up to busyStreak, with no long pause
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
	if c.isBusy() {
		return longTick
	}
	return shortTick
}

// Run implements [tasks.Job]. It serves a new connection, or one that has been parked.
func (c *client) Run() {
	idle := false
	defer func() {
		if !idle {
			c.close()
			return
		}
		c.parkedAt = time.Now()
		c.server.parking.Park(c.conn, c.idleUntil, c.wake) // after which another goroutine may have c
	}()
	if !c.expired && (!c.parkedAt.IsZero() || c.begin()) {
		idle = c.server.frontend.serveHTTP1(c)
	}
}

func (c *client) wake(readable bool) {
	if time.Since(c.parkedAt) > longTick {
		c.streak = 0
	}
	c.expired = !readable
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
