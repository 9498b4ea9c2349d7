package peer

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"runtime/debug"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cairnproxy/cairn/internal/base/socket"
	"github.com/cairnproxy/cairn/internal/base/tasks"
	"github.com/cairnproxy/cairn/internal/fleet/secret"
	"github.com/cairnproxy/cairn/internal/http/message"
)

const (
	beatInterval     = 50 * time.Millisecond
	handshakeTimeout = 5 * time.Second
	// serverPatience bounds an idle connection, and a caller that stops reading.
	serverPatience = 3 * time.Minute
	maxConnections = 16384
)

// Call is what a peer asks of this node.
type Call struct {
	Op Op
	Message
	Interim message.Interim
}

// Handler answers a call. ctx ends when the caller is gone. The reply's Stream is
// closed once it has been sent.
type Handler func(ctx context.Context, call Call) (Message, error)

// Server answers calls on the peer port.
type Server struct {
	listener      net.Listener
	keys          func() *secret.Keys
	handler       Handler
	logger        *slog.Logger
	protocols     []string // the preferred first
	tasks         *tasks.Group
	workers       *tasks.Workers
	buffers       socket.Buffers
	busy, tunnels atomic.Int64

	mu   sync.Mutex
	open map[net.Conn]struct{} // nil once it has hung up
}

// Serve answers calls on listener until the server is closed.
func Serve(listener net.Listener, keys func() *secret.Keys, handler Handler, logger *slog.Logger) *Server {
	return serveProtocols(listener, keys, handler, logger, multiplexed, serial)
}

func serveProtocols(listener net.Listener, keys func() *secret.Keys, handler Handler, logger *slog.Logger, protocols ...string) *Server {
	s := &Server{listener: listener, keys: keys, handler: handler, logger: logger, protocols: protocols, tasks: tasks.NewGroup(), open: map[net.Conn]struct{}{}}
	s.workers = tasks.NewWorkers(s.tasks)
	s.tasks.Go(s.accept)
	return s
}

// Busy reports whether any call is being answered.
func (s *Server) Busy() bool { return s.busy.Load() > 0 }

// HangUp closes the port and all connections. It does not wait for the handlers, and
// whatever they go on to answer is lost.
func (s *Server) HangUp() {
	_ = s.listener.Close() // it may be closed already
	s.mu.Lock()
	defer s.mu.Unlock()
	for conn := range s.open {
		_ = conn.Close()
	}
	s.open = nil
}

// Close hangs up, ends all calls, and waits for them.
func (s *Server) Close() {
	s.HangUp()
	s.tasks.Close()
}

func (s *Server) admit(conn net.Conn) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.open == nil || len(s.open) >= maxConnections {
		return false
	}
	s.open[conn] = struct{}{}
	return true
}

func (s *Server) dismiss(conn net.Conn) {
	_ = conn.Close()
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.open, conn)
}

func (s *Server) accept(ctx context.Context) {
	for {
		raw, err := s.listener.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil { // out of descriptors, most likely
			s.logger.Warn("cannot accept a peer", "cause", err)
			tasks.Sleep(ctx, time.Second)
			continue
		}
		started := s.admit(raw) && s.tasks.Go(func(ctx context.Context) {
			defer s.dismiss(raw)
			if err := s.serve(ctx, raw); err != nil && !errors.Is(err, io.EOF) {
				s.logger.Debug("peer connection ended", "from", raw.RemoteAddr(), "cause", err)
			}
		})
		if !started {
			s.dismiss(raw)
		}
	}
}

func (s *Server) serve(ctx context.Context, raw net.Conn) error {
	conn, keys := socket.New(raw, serverPatience, &s.buffers), s.keys()
	handshake, stop := context.WithTimeout(ctx, handshakeTimeout)
	err := conn.Secure(tls.Server, tlsConfig(keys, s.protocols...)).HandshakeContext(handshake)
	stop()
	if err != nil {
		return err
	}
	patient := &watchdog{conn: conn, tick: serverPatience, giveUp: func(int) bool { return true }}
	if conn.TLS().ConnectionState().NegotiatedProtocol != multiplexed {
		return s.serveSerial(ctx, newSerialConn(patient, nil))
	}

	return newSession(conn, &s.buffers, nil).run(patient, func(stream *stream) error {
		// A secret that has been withdrawn no longer opens old connections.
		if current := s.keys(); current != keys {
			keys = current
			if err := keys.Verify(conn.TLS().ConnectionState()); err != nil {
				return err
			}
		}
		call := &streamCall{server: s, conn: framed(stream, &s.buffers)}
		call.ctx, stream.onEnd = context.WithCancel(context.Background())
		if !s.workers.Go(call) {
			return net.ErrClosed
		}
		return nil
	})
}

// streamCall is the answering of a stream's call. Its context ends with the stream.
type streamCall struct {
	server *Server
	ctx    context.Context
	conn   *conn
}

// Run implements [tasks.Job]. The caller learns of a failure from the stream's early end.
func (c *streamCall) Run() {
	defer c.conn.Abort()
	if call, err := c.conn.readCall(); err == nil {
		if far, _ := c.server.answer(c.ctx, c.conn, call); far != nil {
			_ = far.Close() // a tunnel needs a connection of its own
		}
	}
}

func (c *conn) readCall() (Call, error) {
	op, payload, hasBody, err := c.readHead(nil)
	call := Call{Op: op, Message: Message{Payload: payload}, Interim: c.sendInterim}
	if hasBody {
		// The handler's Close must do nothing, so that skipBody can still read the rest of the body.
		call.Stream = message.Excerpt(&body{conn: c, ended: func(error) {}}, func() {})
	}
	return call, err
}

// answer sends the reply to a call, unless that is a tunnel.
func (s *Server) answer(ctx context.Context, c *conn, call Call) (tunnel net.Conn, err error) {
	s.busy.Add(1)
	defer s.busy.Add(-1)
	defer func() {
		if cause := recover(); cause != nil {
			s.logger.Error("panic in a peer's request", "cause", cause, "stack", string(debug.Stack()))
			err = fmt.Errorf("panic: %v", cause)
		}
	}()
	reply, err := s.handler(ctx, call)
	if reply.Tunnel != nil {
		return reply.Tunnel, nil
	}
	return nil, c.reply(call, reply, err)
}

func (c *conn) reply(call Call, reply Message, err error) error {
	if err == nil && reply.Stream != nil {
		defer reply.Stream.Close()
		if err := c.sendMessage(call.Op, reply); err != nil {
			return err
		}
		return call.skipBody() // not earlier, because the reply may read from the call's body
	}
	if err := call.skipBody(); err != nil {
		return err
	}
	if err != nil {
		return c.sendAbort(err)
	}
	return c.sendMessage(call.Op, reply)
}

// skipBody reads what the handler left. The caller writes all of a call before it
// reads, and would take a hang-up for a peer in trouble.
func (call Call) skipBody() (err error) {
	if call.Stream != nil {
		_, err = io.Copy(io.Discard, call.Stream)
	}
	return err
}
