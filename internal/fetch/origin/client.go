package origin

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"sync/atomic"

	"github.com/cairnproxy/cairn/internal/base/socket"
	"github.com/cairnproxy/cairn/internal/http/message"
)

// client sends requests to one origin.
type client struct {
	address Address
	ip      netip.Addr // if valid, it is dialled in place of the address's host
	opts    Options
	http1   http1Pool
	// gRPC servers hang up on a client that pings often, so their calls have connections of their own.
	http2, grpc http2Pool

	sessions tls.ClientSessionCache
	// speaksHTTP2 is what the last handshake has shown. While it is set, one request dials at a time.
	speaksHTTP2 atomic.Bool
}

func newClient(address Address, ip netip.Addr, opts Options) *client {
	c := &client{address: address, ip: ip, opts: opts, sessions: tls.NewLRUClientSessionCache(1)}
	c.http1.opts = &c.opts
	c.http2.init(address, &c.opts, min(maxPingInterval, opts.HeaderTimeout))
	c.grpc.init(address, &c.opts, grpcPingInterval)
	c.speaksHTTP2.Store(address.H2C)
	return c
}

// Close closes the idle connections, and the others as their requests end.
func (c *client) Close() {
	c.http1.close()
	c.http2.close()
	c.grpc.close()
}

// Do sends req and returns the response, less its hop-by-hop fields. ctx also governs the body,
// which the caller must close. The Stream of a 101 is an io.Writer too. interim, which may be nil,
// is not called after Do has returned.
//
// A request is sent a second time only if the origin cannot have acted on it, or if it is safe
// and an old connection has failed it (RFC 9110, 9.2.2). It is never sent a third time.
func (c *client) Do(ctx context.Context, req *message.Request, interim message.Interim) (message.Response, error) {
	if c.opts.Transport != nil {
		return roundTripper{c.opts.Transport, c.address, &c.opts, true}.Do(ctx, req, interim)
	}
	if conn := c.reuse(req); conn != nil {
		resp, err := conn.Do(ctx, req, interim)
		switch {
		case errors.Is(err, errUnsent):
		case errors.Is(err, errUnanswered) && isRepeatable(req):
			c.opts.OnRepeat()
		default:
			return resp, err
		}
	}
	conn, err := c.connect(ctx, req)
	if err != nil {
		return message.Response{}, err
	}
	return conn.Do(ctx, req, interim)
}

// needsHTTP1 reports whether a request is about its connection, which HTTP/2 cannot express.
func needsHTTP1(req *message.Request) bool {
	return req.Header.Has("Upgrade") || (authenticatesConnection(req) && !req.Header.IsGRPC())
}

func (c *client) http2PoolFor(req *message.Request) *http2Pool {
	if req.Header.IsGRPC() {
		return &c.grpc
	}
	return &c.http2
}

// reuse returns an open connection that can take req, or nil.
func (c *client) reuse(req *message.Request) transport {
	if c.speaksHTTP2.Load() && !needsHTTP1(req) {
		return c.http2PoolFor(req).reserve()
	}
	return c.http1.take(req)
}

// connect returns a new connection, or one of HTTP/2 that another request has just made.
func (c *client) connect(ctx context.Context, req *message.Request) (transport, error) {
	offerHTTP2 := (c.address.H2C || c.address.Scheme == "https") && !needsHTTP1(req)
	if !offerHTTP2 {
		conn, _, err := c.dial(ctx, false)
		if err != nil {
			return nil, err
		}
		return c.http1.adopt(conn), nil
	}

	// The timeout includes the wait for another's dial, or an origin that is down would cost it for each.
	ctx, cancel := context.WithTimeoutCause(ctx, 2*c.opts.ConnectTimeout, ErrUnreachable)
	defer cancel()
	pool := c.http2PoolFor(req)
	if c.speaksHTTP2.Load() {
		if err := pool.dialing.Acquire(ctx, 1); err != nil {
			return nil, context.Cause(ctx)
		}
		defer pool.dialing.Release(1)
		if conn := pool.reserve(); conn != nil {
			return conn, nil
		}
	}
	conn, isHTTP2, err := c.dial(ctx, true)
	if err != nil {
		return nil, err
	}
	c.speaksHTTP2.Store(isHTTP2)
	if isHTTP2 {
		return pool.adopt(ctx, conn)
	}
	return c.http1.adopt(conn), nil
}

func (c *client) dial(ctx context.Context, offerHTTP2 bool) (_ *socket.Conn, isHTTP2 bool, err error) {
	var plain net.Conn
	switch {
	case c.opts.Local != nil:
		return socket.New(c.opts.Local.dial(), c.opts.StallTimeout, c.opts.Buffers), false, nil
	case c.opts.Relay != nil:
		plain = c.opts.Relay.Dial(ctx, c.address)
	}
	if plain == nil {
		plain, err = Dial(ctx, c.address.at(c.ip), c.opts.ConnectTimeout)
	}
	if err != nil {
		return nil, false, cmp.Or(context.Cause(ctx), err)
	}
	conn := socket.New(plain, c.opts.StallTimeout, c.opts.Buffers)
	if c.address.Scheme != "https" {
		return conn, offerHTTP2, nil
	}

	config := &tls.Config{ServerName: c.address.hostName(), RootCAs: c.opts.RootCAs, ClientSessionCache: c.sessions, NextProtos: []string{"http/1.1"}}
	if offerHTTP2 {
		config.NextProtos = []string{"h2", "http/1.1"}
	}
	handshake, cancel := context.WithTimeout(ctx, c.opts.ConnectTimeout)
	defer cancel()
	if err := conn.Secure(tls.Client, config).HandshakeContext(handshake); err != nil {
		conn.Abort()
		return nil, false, cmp.Or(context.Cause(ctx), fmt.Errorf("%w: %w", ErrUnreachable, err))
	}
	return conn, conn.TLS().ConnectionState().NegotiatedProtocol == "h2", nil
}
