// Package socket runs a fasthttp server over connections of its own.
//
// fasthttp reads and parses the requests. The rest is done here, because a proxy
// needs it done otherwise: responses leave exactly as their handler wrote them,
// timeouts measure stalls and cost a busy connection nothing, and an idle
// connection holds no buffer.
package socket

import (
	"context"
	"errors"
	"log/slog"
	"math"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/valyala/fasthttp"
)

// Options configure a Server. In all three functions, ctx.Conn is a *Conn.
type Options struct {
	Handler fasthttp.RequestHandler
	// Expect decides on a request with Expect: 100-continue, or with a body over
	// MaxBodySize, and answers it.
	Expect func(ctx *fasthttp.RequestCtx) (proceed bool)
	// Unreadable answers a request that is malformed, too long or too slow.
	Unreadable func(ctx *fasthttp.RequestCtx, err error)
	// Overflow is the response to a connection that is over the limit.
	Overflow []byte

	MaxHeadSize    int
	MaxBodySize    int64 // 0 for no limit
	MaxConnections int
	HeaderTimeout  time.Duration
	IdleTimeout    time.Duration
	StallTimeout   time.Duration
	Logger         *slog.Logger
}

// Server serves HTTP/1.x.
type Server struct {
	opts Options
	// fasthttp limits a head by the size of its read buffer, which a connection holds
	// while it is busy. So there is one server for the usual request, and one for the rest.
	smallBuffer, largeBuffer *fasthttp.Server
	tick                     time.Duration
	closing                  atomic.Bool

	mu    sync.Mutex
	conns map[*Conn]bool // whether it is resting
	open  sync.WaitGroup
}

// NewServer returns a server with no connections.
func NewServer(opts Options) *Server {
	s := &Server{opts: opts, conns: map[*Conn]bool{}}
	s.tick = min(250*time.Millisecond, opts.HeaderTimeout/2, opts.IdleTimeout/2)
	s.smallBuffer, s.largeBuffer = newFast(opts, min(4<<10, opts.MaxHeadSize)), newFast(opts, opts.MaxHeadSize)
	return s
}

func newFast(opts Options, readBufferSize int) *fasthttp.Server {
	return &fasthttp.Server{
		Handler:      opts.Handler,
		ErrorHandler: opts.Unreadable,
		ExpectHandler: func(ctx *fasthttp.RequestCtx) int {
			if opts.Expect(ctx) {
				return fasthttp.StatusContinue
			}
			return fasthttp.StatusExpectationFailed
		},
		HeaderReceived: func(h *fasthttp.RequestHeader) (rest fasthttp.RequestConfig) {
			length := int64(h.ContentLength())
			if length > 0 {
				rest.ReadTimeout = opts.StallTimeout // for the body's first byte
			}
			if opts.MaxBodySize > 0 && length > opts.MaxBodySize {
				// Only for such a request does fasthttp call back before it waits for that.
				h.Set("Expect", "100-continue")
			}
			return rest
		},
		ConnState: func(conn net.Conn, state fasthttp.ConnState) {
			switch c := conn.(*Conn); state {
			case fasthttp.StateActive:
				c.enter(phaseHead)
			case fasthttp.StateIdle:
				c.enter(phaseIdle)
			default:
			}
		},
		Logger:          slog.NewLogLogger(opts.Logger.Handler(), slog.LevelDebug),
		Concurrency:     math.MaxInt32,
		ReadBufferSize:  readBufferSize,
		WriteBufferSize: 256,

		// With the least of limits, fasthttp waits for no more of a body than its
		// first byte, and streams the rest.
		StreamRequestBody:            true,
		MaxRequestBodySize:           1,
		DisablePreParseMultipartForm: true,

		NoDefaultDate:         true,
		NoDefaultContentType:  true,
		NoDefaultServerHeader: true,
	}
}

// Serve accepts connections until the listener is closed.
func (s *Server) Serve(listener net.Listener) {
	s.accept(listener, func(conn net.Conn) {
		c := &Conn{Conn: conn, server: s, sender: NewSender(conn, s.opts.StallTimeout)}
		c.rawSocket, c.sender.rawSocket = newRawSocket(conn)
		if !s.admit(c, func() { s.serve(c) }) {
			_ = NewSender(conn, 10*time.Millisecond).Send(nil, s.opts.Overflow) // the client may be gone
			_ = conn.Close()
		}
	})
}

// accept waits out any error but the listener's closing, such as running out of descriptors.
func (s *Server) accept(listener net.Listener, take func(net.Conn)) {
	for {
		conn, err := listener.Accept()
		switch {
		case errors.Is(err, net.ErrClosed):
			return
		case err != nil:
			s.opts.Logger.Warn("cannot accept a client", "cause", err)
			time.Sleep(100 * time.Millisecond)
		default:
			take(conn)
		}
	}
}

// admit runs serve and then closes c, unless there is no room for c.
func (s *Server) admit(c *Conn, serve func()) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.conns) >= s.opts.MaxConnections || s.closing.Load() {
		return false
	}
	s.conns[c] = false
	s.open.Go(func() {
		serve()
		_ = c.Release().Close()
		s.mu.Lock()
		defer s.mu.Unlock()
		delete(s.conns, c)
	})
	return true
}

func (s *Server) serve(c *Conn) {
	for {
		fast := s.smallBuffer
		if c.largeBuffer {
			fast = s.largeBuffer
		}
		if err := fast.ServeConn(c); err != nil {
			s.opts.Logger.Debug("a client's connection failed", "client", c.RemoteAddr(), "cause", err)
		}
		if c.takenOver != nil {
			<-c.takenOver
		}
		if !c.resting || !c.rest() {
			return
		}
	}
}

// setResting reports false if the server is closing.
func (s *Server) setResting(c *Conn, resting bool) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.conns[c] = resting
	return !s.closing.Load()
}

// Shutdown closes each connection as it falls idle, and waits for them all until
// ctx ends. The listeners must be closed first.
func (s *Server) Shutdown(ctx context.Context) {
	s.mu.Lock()
	s.closing.Store(true)
	for c, resting := range s.conns {
		if resting {
			_ = c.Conn.SetReadDeadline(time.Now()) // if it fails, so has the read
		}
	}
	s.mu.Unlock()

	poll := time.NewTicker(10 * time.Millisecond)
	defer poll.Stop()
	for s.Connections() > 0 {
		select {
		case <-ctx.Done():
			return
		case <-poll.C:
		}
	}
}

// Close breaks off the connections that Shutdown has left, and waits for their
// handlers, which the caller must have told to end.
func (s *Server) Close() {
	s.mu.Lock()
	for c := range s.conns {
		Reset(c.Conn)
		// Closing waits for the connection's reader, which needs this lock to end.
		s.open.Go(func() { _ = bare(c.Conn).Close() })
	}
	s.mu.Unlock()
	s.open.Wait()
}

// Connections returns the number of open connections.
func (s *Server) Connections() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return len(s.conns)
}
