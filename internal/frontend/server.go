package frontend

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"github.com/cairnproxy/cairn/internal/base/netaddr"
	"github.com/cairnproxy/cairn/internal/base/socket"
	"github.com/cairnproxy/cairn/internal/base/tasks"
	"github.com/cairnproxy/cairn/internal/http/exchange"
)

// Server serves clients on the node's own listeners.
type Server struct {
	frontend *Frontend
	// draining ends when connections are to close as they fall idle.
	draining context.Context
	drain    context.CancelFunc
	group    *tasks.Group
	workers  *tasks.Workers // of connections, and of HTTP/2 streams

	parking        *socket.Parking  // of idle connections of HTTP/1
	http3          *http3Server     // nil if there is none
	secureHandler  exchange.Handler // of the TLS port
	proxyHeaderLog rate.Sometimes

	mu          sync.Mutex
	clients     map[*client]struct{}
	quicClients int
}

// NewServer returns a server, which the caller must close.
func (f *Frontend) NewServer() *Server {
	s := &Server{frontend: f, group: tasks.NewGroup(), clients: map[*client]struct{}{}}
	s.secureHandler, s.proxyHeaderLog.Interval = f.handler, 10*time.Second
	s.draining, s.drain = context.WithCancel(context.Background())
	s.workers, s.parking = tasks.NewWorkers(s.group), socket.NewParking()
	return s
}

// Serve accepts connections until the listener is closed.
func (s *Server) Serve(listener net.Listener) { s.accept(listener, nil) }

// ServeTLS is Serve with TLS. A protocol that config names is only shaken hands on.
func (s *Server) ServeTLS(listener net.Listener, config *tls.Config) {
	config = config.Clone()
	config.NextProtos = append([]string{"h2", "http/1.1", "http/1.0"}, config.NextProtos...)
	s.accept(listener, config)
}

// accept waits out any error but the listener's closing, such as running out of descriptors.
func (s *Server) accept(listener net.Listener, config *tls.Config) {
	opts := &s.frontend.opts
	for {
		conn, err := listener.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil {
			opts.Logger.Warn("cannot accept a client", "cause", err)
			if !tasks.Sleep(s.draining, 100*time.Millisecond) {
				return
			}
			continue
		}
		c := &client{server: s, conn: s.frontend.wrap(conn), address: netaddr.Of(conn.RemoteAddr()), config: config}
		if !s.admit(c) {
			if config == nil { // with TLS there is no telling it why without a handshake
				_ = socket.New(conn, 10*time.Millisecond, opts.Buffers).Send(s.frontend.closingResponse(exchange.TooManyConnections), nil)
			}
			c.conn.Abort()
		} else if !s.workers.Go(c) {
			c.close()
		}
	}
}

// admit reports false if there is no room for a client.
func (s *Server) admit(c *client) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.hasRoom() {
		return false
	}
	s.clients[c] = struct{}{}
	return true
}

// hasRoom needs the mutex.
func (s *Server) hasRoom() bool {
	return len(s.clients)+s.quicClients < s.frontend.opts.MaxConnections && s.draining.Err() == nil
}

func (s *Server) connections() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return len(s.clients)
}

// isDraining reports whether clients are to take their next requests elsewhere.
func (s *Server) isDraining() bool { return s.draining.Err() != nil || s.frontend.opts.Draining() }

// Shutdown closes each connection as it falls idle, and waits for them all until ctx ends. The
// listeners must be closed first.
func (s *Server) Shutdown(ctx context.Context) {
	s.drain()
	s.parking.Close()
	if s.http3 != nil {
		s.http3.shutDown(ctx)
	}
	for s.connections() > 0 && tasks.Sleep(ctx, 10*time.Millisecond) {
	}
}

// Close breaks off the connections that are left, and waits for their requests, which the caller
// must have told to end.
func (s *Server) Close() {
	s.drain()
	s.parking.Close()
	s.mu.Lock()
	for c := range s.clients {
		s.group.Go(func(context.Context) { c.conn.Reset() }) // it may wait for the connection's reader
	}
	s.mu.Unlock()
	if s.http3 != nil {
		s.http3.close()
	}
	s.group.Close()
}
