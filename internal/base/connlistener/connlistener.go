// Package connlistener runs a net/http server on connections that were accepted elsewhere.
package connlistener

import (
	"errors"
	"net"
	"net/http"
	"sync"
)

// Server is a net/http server that has no socket of its own.
type Server struct {
	server *http.Server
	conns  chan net.Conn
	closed chan struct{}
	once   sync.Once

	mu      sync.Mutex
	ended   map[net.Conn]chan struct{}
	serving sync.WaitGroup
}

// Start runs server, whose ConnState it takes for itself, until Close.
func Start(server *http.Server) *Server {
	s := &Server{server: server, conns: make(chan net.Conn), closed: make(chan struct{}), ended: map[net.Conn]chan struct{}{}}
	server.ConnState = func(conn net.Conn, state http.ConnState) {
		if state == http.StateClosed || state == http.StateHijacked {
			s.end(conn)
		}
	}
	s.serving.Go(func() { _ = server.Serve(listener{s}) }) // it ends only when closed
	return s
}

// Feed gives the server a connection. The returned channel is closed when the server has closed the
// connection, or a handler has hijacked it.
func (s *Server) Feed(conn net.Conn) <-chan struct{} {
	ended := make(chan struct{})
	s.mu.Lock()
	s.ended[conn] = ended
	s.mu.Unlock()
	select {
	case s.conns <- conn:
	case <-s.closed:
		_ = conn.Close()
		s.end(conn)
	}
	return ended
}

func (s *Server) end(conn net.Conn) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if ended, ok := s.ended[conn]; ok {
		close(ended)
		delete(s.ended, conn)
	}
}

// Close closes the server and its connections.
func (s *Server) Close() error {
	err := errors.Join(s.server.Close(), listener{s}.Close())
	s.serving.Wait()
	return err
}

type listener struct{ *Server }

func (l listener) Accept() (net.Conn, error) {
	select {
	case conn := <-l.conns:
		return conn, nil
	case <-l.closed:
		return nil, net.ErrClosed
	}
}

func (l listener) Close() error {
	l.once.Do(func() { close(l.closed) })
	return nil
}

func (listener) Addr() net.Addr { return &net.UnixAddr{Net: "connlistener"} }
