package frontend

import (
	"context"
	"crypto/tls"
	"log/slog"
	"net"
	"net/http"
	"sync"

	"github.com/cairnproxy/cairn/internal/base/connlistener"
	"github.com/cairnproxy/cairn/internal/frontend/socket"
	"github.com/cairnproxy/cairn/internal/http/exchange"
)

// Server serves clients on the node's own listeners: HTTP/1.x through fasthttp, and HTTP/2 through net/http.
type Server struct {
	http1      *socket.Server
	http2      *http.Server
	http2Conns *connlistener.Server
}

// NewServer returns a server, which the caller must close.
func (f *Frontend) NewServer() *Server {
	const requestLineRest = 1024 // the method, the version and the line breaks
	opts := &f.opts
	s := &Server{http2: &http.Server{
		Handler:           f,
		ReadHeaderTimeout: opts.HeaderTimeout,
		IdleTimeout:       opts.IdleTimeout,
		MaxHeaderBytes:    2 * (opts.MaxHeaderSize + opts.MaxTargetSize), // so that the handler is the one to refuse
		ErrorLog:          slog.NewLogLogger(opts.Logger.Handler(), slog.LevelDebug),

		DisableGeneralOptionsHandler: true,
	}}
	s.http2Conns = connlistener.Start(s.http2)
	s.http1 = socket.NewServer(socket.Options{
		Handler:        f.handle,
		Expect:         f.expect,
		Unreadable:     f.refuseUnreadable,
		Overflow:       f.closingResponse(exchange.TooManyConnections),
		MaxHeadSize:    opts.MaxHeaderSize + opts.MaxTargetSize + requestLineRest,
		MaxBodySize:    opts.MaxUploadSize,
		MaxConnections: opts.MaxConnections,
		HeaderTimeout:  opts.HeaderTimeout,
		IdleTimeout:    opts.IdleTimeout,
		StallTimeout:   opts.StallTimeout,
		Logger:         opts.Logger,
	})
	return s
}

// Serve accepts connections until the listener is closed.
func (s *Server) Serve(listener net.Listener) { s.http1.Serve(listener) }

// ServeTLS is Serve with TLS.
func (s *Server) ServeTLS(listener net.Listener, config *tls.Config) {
	s.http1.ServeTLS(listener, config, func(conn *tls.Conn) { <-s.http2Conns.Feed(conn) })
}

// Shutdown closes each connection as it falls idle, and waits for them all until ctx ends. The
// listeners must be closed first.
func (s *Server) Shutdown(ctx context.Context) {
	var http2 sync.WaitGroup
	defer http2.Wait()
	http2.Go(func() { _ = s.http2.Shutdown(ctx) }) // Close ends what it leaves
	s.http1.Shutdown(ctx)
}

// Close breaks off the connections that are left, and waits for their requests, which the caller
// must have told to end.
func (s *Server) Close() error {
	defer s.http1.Close()
	return s.http2Conns.Close()
}
