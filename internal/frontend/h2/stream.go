package h2

import (
	"context"
	"errors"
	"net/http"
	"net/netip"
	"strings"
	"sync"
	"time"

	"golang.org/x/net/http2"

	"github.com/cairnproxy/cairn/internal/base/mux"
	"github.com/cairnproxy/cairn/internal/http/exchange"
	"github.com/cairnproxy/cairn/internal/http/message"
)

var errStreamClosed = errors.New("the stream is closed")

// Stream is one request and its response. It is the request's [exchange.Client].
type Stream struct {
	Request exchange.Request

	conn    *conn
	out     mux.Stream
	changed sync.Cond // on any event that a Read or a Write waits for
	upload  *upload   // nil if the request has no body

	inline    bool // the reader is answering it, and flushes when it runs out of input
	receiving bool // the client has not ended its side
	begun     bool // the final header of a streamed response has been sent
	ending    bool // the data that is queued is the last
	closed    bool

	ctx    context.Context // nil until it is asked for
	cancel context.CancelFunc

	// sentAtTick and stalled tell for how many ticks the client has granted no window.
	sentAtTick int64
	stalled    int
}

func (c *conn) newStream(id uint32) *Stream {
	s := c.spare
	if s == nil {
		s = new(Stream)
	}
	c.spare = nil
	*s = Stream{conn: c, out: mux.Stream{ID: id, Window: c.sendWindow, Owner: s}, inline: true, receiving: true}
	s.changed.L = &c.mu
	s.Request.Scheme, s.Request.Protocol, s.Request.Client, s.Request.Began = c.opts.Scheme, "2", s, time.Now()
	return s
}

// own prepares a stream for a goroutine of its own. It copies the header out of the decoder's
// memory, which the next request overwrites.
func (s *Stream) own() {
	q := &s.Request
	s.inline, q.Header = false, message.Header(strings.Clone(string(q.Header)))
	if s.receiving {
		s.upload = newUpload(s)
	}
	if q.Length != 0 {
		q.Body = s.upload
	}
}

// Run implements [tasks.Job].
func (s *Stream) Run() {
	c := s.conn
	defer c.handlers.Done()
	defer c.locked(func() { c.limits.handlers-- })
	c.handler.Serve(s)
}

// Respond sends a whole response, and does not wait for that. body must never change.
func (s *Stream) Respond(status int, fields message.Header, body []byte) {
	c := s.conn
	c.mu.Lock()
	defer c.mu.Unlock()
	if s.closed {
		return
	}
	s.ending = true
	c.writeHeader(s.out.ID, status, fields, len(body) == 0)
	if len(body) == 0 || c.sender.Send(&s.out, body, true) {
		s.finish()
	}
	if !s.inline {
		c.sender.Flush()
	}
}

// Begin sends the header of a response whose body follows by Write.
func (s *Stream) Begin(status int, fields message.Header) error {
	c := s.conn
	c.mu.Lock()
	defer c.mu.Unlock()
	if s.closed || s.begun || s.ending {
		return errStreamClosed
	}
	s.begun = status >= http.StatusOK
	c.writeHeader(s.out.ID, status, fields, false)
	c.sender.Flush()
	return nil
}

// Write returns when the client's windows and the other streams have let all of p through.
func (s *Stream) Write(p []byte) (int, error) {
	c := s.conn
	c.mu.Lock()
	defer c.mu.Unlock()
	if !s.closed && len(p) > 0 {
		c.sender.Send(&s.out, p, false)
		c.sender.Flush()
	}
	for s.out.Pending() {
		s.changed.Wait()
	}
	if s.closed {
		return 0, errStreamClosed
	}
	return len(p), nil
}

// End marks the body as whole.
func (s *Stream) End(trailer message.Header) error {
	c := s.conn
	c.mu.Lock()
	defer c.mu.Unlock()
	switch {
	case s.closed:
		return errStreamClosed
	case trailer == "":
		c.sender.Send(&s.out, nil, true)
	default:
		c.writeHeader(s.out.ID, noStatus, trailer, true)
	}
	s.finish()
	c.sender.Flush()
	return nil
}

// Abort breaks the response off, so that the client cannot take it for whole. An origin that has
// cancelled the stream, as gRPC's do at a deadline, is passed on as such.
func (s *Stream) Abort(cause error) {
	code := http2.ErrCodeInternal
	if reset, ok := errors.AsType[http2.StreamError](cause); errors.Is(cause, context.Canceled) || (ok && reset.Code == http2.ErrCodeCancel) {
		code = http2.ErrCodeCancel
	}
	s.conn.locked(func() {
		if !s.closed {
			s.conn.reset(s.out.ID, code)
		}
	})
}

// Drained is called by the [mux.Sender] when it has taken all of the stream's queued data.
func (s *Stream) Drained() {
	if s.ending {
		s.finish()
	}
	s.changed.Broadcast()
}

// finish closes a stream whose response is whole. The client is told to send no more (RFC 9113, 8.1).
func (s *Stream) finish() {
	c := s.conn
	c.limits.credit(responseCredit)
	c.limits.unsent++
	if s.receiving {
		c.reset(s.out.ID, http2.ErrCodeNo)
	} else {
		s.close()
	}
}

func (s *Stream) close() {
	c := s.conn
	s.closed = true
	delete(c.streams, s.out.ID)
	c.sender.Cancel(&s.out)
	if s.upload != nil {
		s.upload.discard()
	}
	if s.cancel != nil {
		s.cancel()
	}
	s.changed.Broadcast()
	if c.phase == leaving {
		c.leave(http2.ErrCodeNo)
	}
}

// tick ends a stream that its client has stalled. One that waits for its turn is not stalled.
func (s *Stream) tick() {
	if s.upload != nil && s.Request.Header.IsGRPC() { // either side may pause a call for any length of time
		return
	}
	c := s.conn
	blocked := s.out.Pending() && s.out.Sent == s.sentAtTick && (s.out.Window <= 0 || c.isBlocked())
	s.sentAtTick = s.out.Sent
	if c.outlasts(&s.stalled, blocked, c.opts.StallTimeout) {
		c.reset(s.out.ID, http2.ErrCodeCancel)
	} else if s.upload != nil {
		s.upload.tick()
	}
}

// Context implements [exchange.Client].
func (s *Stream) Context() context.Context {
	s.conn.mu.Lock()
	defer s.conn.mu.Unlock()
	if s.ctx == nil {
		s.ctx, s.cancel = context.WithCancel(context.Background())
		if s.closed {
			s.cancel()
		}
	}
	return s.ctx
}

// Sending implements [exchange.Client].
func (s *Stream) Sending() context.Context { return s.Context() }

// Address implements [exchange.Client].
func (s *Stream) Address() netip.AddrPort { return s.conn.opts.Address }

// Interim implements [exchange.Client].
func (s *Stream) Interim(status int, header message.Header) {
	_ = s.Begin(status, header) // the response will fail too
}
