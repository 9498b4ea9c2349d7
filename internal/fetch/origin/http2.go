package origin

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"slices"
	"sync"
	"time"

	"golang.org/x/net/http2"
	"golang.org/x/sync/semaphore"

	"github.com/cairnproxy/cairn/internal/base/socket"
	"github.com/cairnproxy/cairn/internal/http/message"
)

const (
	// streamWindow is how much of a response may wait here for a slow client.
	streamWindow = 512 << 10

	// A connection that has been silent for its pool's interval is pinged, and closed if it
	// stays silent for as long again. gRPC servers allow one ping in five minutes.
	maxPingInterval  = 15 * time.Second
	grpcPingInterval = 5*time.Minute + 30*time.Second
	// A connection is retired if a request on it fails after suspectAfter or more without a byte
	// read.
	suspectAfter = time.Second
)

// http2Pool holds the HTTP/2 connections to an origin. net/http runs each, but does not choose
// among them: it would repeat requests, and keep using a connection that has gone silent.
type http2Pool struct {
	address      Address
	opts         *Options
	pingInterval time.Duration
	dialing      *semaphore.Weighted

	mu     sync.Mutex
	conns  []*http2Conn
	closed bool
}

// http2Conn is one connection. Its pool's lock guards requests and retired.
type http2Conn struct {
	client   *http.ClientConn
	socket   *socket.Conn
	pool     *http2Pool
	requests int
	retired  bool // it takes no more requests, and closes after its last
}

func (p *http2Pool) init(address Address, opts *Options, pingInterval time.Duration) {
	p.address, p.opts, p.pingInterval, p.dialing = address, opts, max(pingInterval, suspectAfter), semaphore.NewWeighted(1)
}

// adopt starts HTTP/2 on a connection, and reserves it for one request.
func (p *http2Pool) adopt(ctx context.Context, conn *socket.Conn) (transport, error) {
	if other := p.reserve(); other != nil { // the first requests dial side by side
		conn.Abort()
		return other, nil
	}
	// Any TLS is in place already, so to net/http this is HTTP/2 with prior knowledge.
	starter := &http.Transport{
		DialContext:            func(context.Context, string, string) (net.Conn, error) { return abortOnClose{conn}, nil },
		Protocols:              new(http.Protocols),
		DisableCompression:     true, // or it would ask for gzip, and undo it
		IdleConnTimeout:        p.opts.IdleTimeout,
		MaxResponseHeaderBytes: p.opts.MaxHeaderSize,
		HTTP2: &http.HTTP2Config{
			MaxReceiveBufferPerStream: streamWindow,
			SendPingTimeout:           p.pingInterval,
			PingTimeout:               min(2*p.pingInterval, maxPingInterval),
		},
	}
	starter.Protocols.SetUnencryptedHTTP2(true)
	client, err := starter.NewClientConn(ctx, "http", p.address.hostPort())
	if err == nil {
		err = client.Reserve()
	}
	if err != nil {
		conn.Abort()
		return nil, fmt.Errorf("%w: %w", ErrUnreachable, err)
	}

	p.mu.Lock()
	defer p.mu.Unlock()
	c := &http2Conn{client: client, socket: conn, pool: p, requests: 1, retired: p.closed}
	if !p.closed {
		p.conns = append(p.conns, c)
	}
	return c, nil
}

// abortOnClose closes without TLS's close_notify alert, which could block net/http on an origin
// that has stopped reading.
type abortOnClose struct{ *socket.Conn }

func (c abortOnClose) Close() error {
	c.Abort()
	return nil
}

// reserve returns a connection that has room for one more request, or nil.
func (p *http2Pool) reserve() transport {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.conns = slices.DeleteFunc(p.conns, func(c *http2Conn) bool { return c.retired || c.client.Err() != nil })
	for _, c := range p.conns {
		if c.client.Reserve() == nil {
			c.requests++
			return c
		}
	}
	return nil
}

func (p *http2Pool) close() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, c := range p.conns {
		c.retired = true
		c.closeIfUnused()
	}
	p.conns, p.closed = nil, true
}

// Do implements [transport].
func (c *http2Conn) Do(ctx context.Context, req *message.Request, interim message.Interim) (message.Response, error) {
	opts, began, reads := c.pool.opts, time.Now(), c.socket.Reads()
	resp, err := roundTripper{c.client, c.pool.address, opts, false}.Do(ctx, req, interim)
	silent := err != nil && c.socket.Reads() == reads && time.Since(began) >= min(suspectAfter, opts.HeaderTimeout)
	retire := silent || (opts.Relay != nil && opts.Relay.Closing())
	if resp.Stream == nil {
		c.release(retire)
	} else {
		resp.Stream = message.OnClose(resp.Stream, sync.OnceFunc(func() { c.release(retire) }))
	}
	return resp, err
}

func (c *http2Conn) release(retire bool) {
	c.pool.mu.Lock()
	defer c.pool.mu.Unlock()
	c.requests--
	c.retired = c.retired || retire
	c.closeIfUnused()
}

func (c *http2Conn) closeIfUnused() {
	if c.retired && c.requests == 0 {
		c.socket.Abort()
	}
}

// refusedUnseen reports whether an HTTP/2 origin has said that it will not act on a request
// (RFC 9113, 8.7), or the connection ended before the request was sent. net/http does not export
// these errors. Texts are compared whole, since that of another error can quote the origin.
func refusedUnseen(err error) bool {
	if reset, ok := errors.AsType[http2.StreamError](err); ok {
		return reset.Code == http2.ErrCodeRefusedStream
	}
	switch err.Error() {
	case "http2: Transport received Server's graceful shutdown GOAWAY",
		"http2: client conn not usable",
		"http2: client conn could not be established":
		return true
	}
	return false
}
