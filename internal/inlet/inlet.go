// Package inlet feeds a net/http server with connections made elsewhere.
package inlet

import (
	"errors"
	"net"
	"net/http"
	"sync"
)

// Inlet runs a server that has no socket of its own.
type Inlet struct {
	server *http.Server
	conns  chan net.Conn
	closed chan struct{}
	once   sync.Once

	mu      sync.Mutex
	ended   map[net.Conn]chan struct{}
	serving sync.WaitGroup
}

// Start runs server, whose ConnState it takes for itself, until Close.
func Start(server *http.Server) *Inlet {
	in := &Inlet{server: server, conns: make(chan net.Conn), closed: make(chan struct{}), ended: map[net.Conn]chan struct{}{}}
	server.ConnState = func(conn net.Conn, state http.ConnState) {
		if state == http.StateClosed || state == http.StateHijacked {
			in.end(conn)
		}
	}
	in.serving.Go(func() { _ = server.Serve(listener{in}) }) // it ends only when closed
	return in
}

// Feed gives the server a connection. The channel is closed when it is done with it.
func (in *Inlet) Feed(conn net.Conn) <-chan struct{} {
	ended := make(chan struct{})
	in.mu.Lock()
	in.ended[conn] = ended
	in.mu.Unlock()
	select {
	case in.conns <- conn:
	case <-in.closed:
		_ = conn.Close()
		in.end(conn)
	}
	return ended
}

func (in *Inlet) end(conn net.Conn) {
	in.mu.Lock()
	defer in.mu.Unlock()
	if ended, ok := in.ended[conn]; ok {
		close(ended)
		delete(in.ended, conn)
	}
}

// Close closes the server and its connections.
func (in *Inlet) Close() error {
	err := errors.Join(in.server.Close(), listener{in}.Close())
	in.serving.Wait()
	return err
}

type listener struct{ *Inlet }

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

func (listener) Addr() net.Addr { return &net.UnixAddr{Net: "inlet"} }
