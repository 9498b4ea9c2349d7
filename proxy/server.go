package proxy

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"os"
	"strings"
	"sync"
	"time"

	"github.com/valyala/fasthttp"
)

// server is the fasthttp server of a node that listens for itself. It is also the
// listener that fasthttp sees, which lets it count connections and close them.
// They are passed on unwrapped, or fasthttp would not use writev.
type server struct {
	net.Listener
	node *Node
	fast *fasthttp.Server

	mu     sync.Mutex
	conns  map[net.Conn]struct{}
	closed bool
	open   sync.WaitGroup
}

func newServer(n *Node, listener net.Listener) *server {
	s := &server{Listener: listener, node: n, conns: map[net.Conn]struct{}{}}
	s.fast = &fasthttp.Server{
		Handler:       n.Handler(),
		ErrorHandler:  s.refuseUnread,
		ExpectHandler: s.expect,
		ConnState:     s.track,
		Logger:        slog.NewLogLogger(n.logger.Handler(), slog.LevelDebug),

		// The read buffer is what limits a request's head.
		ReadBufferSize: int(n.cfg.MaxHeaderSize+n.cfg.MaxTargetSize) + 1024,
		ReadTimeout:    n.cfg.HeaderTimeout,
		IdleTimeout:    n.cfg.IdleTimeout,
		Concurrency:    2 * n.cfg.MaxConnections, // Accept holds the real limit

		// With the least of limits, fasthttp waits for no more of a body than its
		// first byte, and streams the rest.
		StreamRequestBody:            true,
		MaxRequestBodySize:           1,
		DisablePreParseMultipartForm: true,

		NoDefaultDate:         true,
		NoDefaultContentType:  true,
		NoDefaultServerHeader: true,
		CloseOnShutdown:       true,
		// fasthttp's janitor sleeps this long, and ends only when it wakes.
		MaxIdleWorkerDuration: 200 * time.Millisecond,
	}
	return s
}

func (s *server) serve() error { return s.fast.Serve(s) }

// Accept returns the next connection that is within the limit. fasthttp would give
// up for good on an error such as running out of descriptors, so that is waited out.
func (s *server) Accept() (net.Conn, error) {
	for {
		conn, err := s.Listener.Accept()
		switch {
		case errors.Is(err, net.ErrClosed):
			return nil, err
		case err != nil:
			s.node.logger.Warn("cannot accept a client", "cause", err)
			time.Sleep(100 * time.Millisecond)
		case s.add(conn):
			return conn, nil
		default:
			s.writeRefusal(conn, tooManyConnections)
			_ = conn.Close()
		}
	}
}

func (s *server) add(conn net.Conn) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed || len(s.conns)+int(s.node.takenOver.Load()) >= s.node.cfg.MaxConnections {
		return false
	}
	s.conns[conn] = struct{}{}
	s.open.Add(1)
	return true
}

func (s *server) track(conn net.Conn, state fasthttp.ConnState) {
	if state == fasthttp.StateClosed || state == fasthttp.StateHijacked {
		s.mu.Lock()
		defer s.mu.Unlock()
		delete(s.conns, conn)
		s.open.Done()
	}
}

// shutdown stops accepting, and waits for requests under way until ctx ends. Then
// it closes their connections.
func (s *server) shutdown(ctx context.Context) {
	_ = s.Close() // fasthttp may not have got hold of it yet
	_ = s.fast.ShutdownWithContext(ctx)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.closed = true
	for conn := range s.conns {
		_ = conn.Close()
	}
}

// expect spares a client the sending of a body that would be refused.
func (s *server) expect(ctx *fasthttp.RequestCtx) int {
	if limit := s.node.cfg.MaxUploadSize; limit > 0 && int64(ctx.Request.Header.ContentLength()) > int64(limit) {
		s.refuse(ctx.Conn(), uploadTooLarge)
		return fasthttp.StatusRequestEntityTooLarge
	}
	return fasthttp.StatusContinue
}

// refuseUnread answers a request that fasthttp could not read.
func (s *server) refuseUnread(ctx *fasthttp.RequestCtx, err error) {
	_, overflow := errors.AsType[*fasthttp.ErrSmallBuffer](err)
	switch {
	// The error quotes both ends of the buffer. A line break shows in them unless
	// it is the request line that fills it.
	case overflow && strings.Contains(err.Error(), `\r\n`):
		s.refuse(ctx.Conn(), headerTooLarge)
	case overflow:
		s.refuse(ctx.Conn(), targetTooLong)
	case errors.Is(err, os.ErrDeadlineExceeded):
		s.writeRefusal(ctx.Conn(), requestTimeout)
		_ = ctx.Conn().Close()
	default:
		s.refuse(ctx.Conn(), badRequest)
	}
}

// refuse answers and ends a connection, so that fasthttp's own answer goes nowhere.
func (s *server) refuse(conn net.Conn, f fault) {
	s.writeRefusal(conn, f)
	linger(conn)
	_ = conn.Close()
}

func (s *server) writeRefusal(conn net.Conn, f fault) {
	a := f.answer()
	response := append(a.appendHead(nil, s.node.fleet.Self()), "Connection: close\r\n\r\n"...)
	_, _ = stallWriter{conn, conn.SetWriteDeadline, time.Second}.Write(append(response, a.Bytes...)) // the client may be gone
}
