package frontend

import (
	"context"

	"github.com/cairnproxy/cairn/internal/base/socket"
	"github.com/cairnproxy/cairn/internal/frontend/h2"
	"github.com/cairnproxy/cairn/internal/http/exchange"
	"github.com/cairnproxy/cairn/internal/http/message"
)

// serveHTTP2 returns when the connection is to be closed. early is what has been read from it.
func (f *Frontend) serveHTTP2(c *client, early []byte) {
	err := h2.Serve(c.conn, early, http2Handler{f, c.handler()}, h2.Options{
		Scheme: c.scheme(), Address: c.address,
		MaxHeaderSize: f.opts.MaxHeaderSize, MaxTargetSize: f.opts.MaxTargetSize,
		HeaderTimeout: f.opts.HeaderTimeout, IdleTimeout: f.opts.IdleTimeout, StallTimeout: f.opts.StallTimeout,
		Shutdown: c.server.draining, Draining: f.opts.Draining,
		Workers: c.server.workers, Buffers: f.opts.Buffers,
	})
	if err != nil {
		f.opts.Logger.Debug("an HTTP/2 connection failed", "client", c.address, "cause", err)
	}
}

// http2Handler is the [h2.Handler] of a front end.
type http2Handler struct {
	*Frontend
	handler exchange.Handler
}

func (f http2Handler) TryServe(s *h2.Stream) bool {
	r, ok := f.handler.TryServe(&s.Request)
	if ok {
		fields := f.opts.Buffers.Get(len(r.Header))
		defer f.opts.Buffers.Put(fields)
		s.Respond(r.Status, f.fieldsIn(fields, &r), r.Bytes)
	}
	return ok
}

func (f http2Handler) Serve(s *h2.Stream) {
	r := f.handler.Serve(&s.Request)
	fields := f.opts.Buffers.Get(len(r.Header))
	defer f.opts.Buffers.Put(fields)
	w := http2Writer{s, r.Status, f.fieldsIn(fields, &r), r.Stream != nil}
	if r.ProxyError == exchange.Cancelled && s.Request.Header.IsGRPC() { // a 503 would have the call repeated
		s.Abort(context.Canceled)
	} else if err := f.send(w, &r.Response); err != nil {
		s.Abort(err)
	}
}

// fieldsIn returns the header of a response, in the memory of buffer.
func (f http2Handler) fieldsIn(buffer *socket.Buffer, r *exchange.Response) message.Header {
	return message.Header(message.Borrow(f.appendFields(buffer.Bytes, r)))
}

// http2Writer is the [responseWriter] of a stream.
type http2Writer struct {
	*h2.Stream
	status   int
	fields   message.Header
	streamed bool
}

func (w http2Writer) start(body []byte) error {
	if w.streamed {
		return w.Begin(w.status, w.fields)
	}
	w.Respond(w.status, w.fields, body)
	return nil
}

func (w http2Writer) end(trailer message.Header) error { return w.End(trailer) }
