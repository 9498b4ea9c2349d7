// Package frontend speaks the clients' protocols. Each front end turns a request into an
// [exchange.Request], gives it to the handler, and sends the response through [Frontend.send].
package frontend

import (
	"context"
	"io"
	"log/slog"
	"net"
	"sync"
	"time"

	"github.com/cairnproxy/cairn/internal/base/netaddr"
	"github.com/cairnproxy/cairn/internal/base/socket"
	"github.com/cairnproxy/cairn/internal/base/tasks"
	"github.com/cairnproxy/cairn/internal/http/exchange"
	"github.com/cairnproxy/cairn/internal/observe/tracing"
)

// Options configure a Frontend.
type Options struct {
	Node string // the name in Cache-Status
	// Draining reports whether connections are to be closed after their next response.
	Draining func() bool

	MaxHeaderSize, MaxTargetSize int
	MaxUploadSize                func() int64 // the most that any request may have
	MaxConnections               int
	H2C                          bool             // HTTP/2 is also spoken without TLS
	ProxyProtocol                netaddr.Networks // connections from these begin with a PROXY header

	HeaderTimeout, IdleTimeout, StallTimeout time.Duration

	Tracer  *tracing.Tracer
	Buffers *socket.Buffers
	Tasks   *tasks.Group
	Logger  *slog.Logger
}

// Frontend serves a handler's responses: mounted in a server of net/http or fasthttp, or through
// a [Server] of its own. It is safe for concurrent use.
type Frontend struct {
	opts      Options
	handler   exchange.Handler
	warnOfURI sync.Once
	// These are pooled so that a hit allocates nothing.
	fastExchanges, http1Memories sync.Pool
}

// New returns the front ends of a handler.
func New(handler exchange.Handler, opts Options) *Frontend {
	f := &Frontend{opts: opts, handler: handler}
	f.fastExchanges.New = func() any { return &fastExchange{frontend: f} }
	f.http1Memories.New = func() any { return newHTTP1Memory() }
	return f
}

// whileOpen calls run as the node's work, and closes conn if the node closes first.
func (f *Frontend) whileOpen(conn io.Closer, run func()) {
	if f.opts.Tasks.Enter() {
		defer f.opts.Tasks.Leave()
		defer context.AfterFunc(f.opts.Tasks.Context(), func() { _ = conn.Close() })()
		run()
	}
}

// wrap returns a connection that another server has accepted as one of the node's own.
func (f *Frontend) wrap(conn net.Conn) *socket.Conn {
	return socket.New(conn, f.opts.StallTimeout, f.opts.Buffers)
}
