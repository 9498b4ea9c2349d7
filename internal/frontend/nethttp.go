package frontend

import (
	"context"
	"errors"
	"maps"
	"net/http"
	"net/netip"
	"sync"
	"time"

	"github.com/cairnproxy/cairn/internal/base/socket"
	"github.com/cairnproxy/cairn/internal/http/exchange"
	"github.com/cairnproxy/cairn/internal/http/message"
)

// ServeHTTP is the handler for net/http.
func (f *Frontend) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	x := &stdExchange{frontend: f, w: w, r: r, control: http.NewResponseController(w), ctx: context.Background()}
	q := readStdRequest(r)
	q.Client = x
	f.opts.Tracer.Adopt(r.Context(), &q.Header)
	if r.ContentLength != 0 && r.Body != nil {
		readTrailer := func() message.Header { return message.FromMap(r.Trailer) }
		x.upload = f.attachUpload(q, &upload{from: r.Body, left: r.ContentLength, readTrailer: readTrailer, setDeadline: x.control.SetReadDeadline})
		defer x.upload.stop()
		_ = x.control.EnableFullDuplex() // HTTP/2 always is
	}

	// Over HTTP/1, the request's context also ends for a client that has only closed its own side.
	_, hasDeadline := r.Context().Deadline()
	if hasDeadline || r.ProtoMajor > 1 {
		x.ctx = r.Context()
	}
	var response exchange.Response
	if hasDeadline {
		response = x.serveInTime(q)
	} else {
		response = f.handler.Serve(q)
	}
	defer response.Close()
	if response.Status == http.StatusSwitchingProtocols {
		x.switchProtocols(&response)
	} else {
		x.respond(&response)
	}
}

// stdExchange is one request and its response, on the net/http front end.
type stdExchange struct {
	frontend *Frontend
	w        http.ResponseWriter
	r        *http.Request
	control  *http.ResponseController
	ctx      context.Context
	upload   *upload

	mu        sync.Mutex // held over an interim response
	abandoned bool       // w is no longer the request's
}

// serveInTime keeps to the deadline that a middleware has set. A fetch that others share, or
// whose changes must be purged, goes on without its client.
func (x *stdExchange) serveInTime(q *exchange.Request) exchange.Response {
	f, served := x.frontend, make(chan exchange.Response)
	started := f.opts.Tasks.Go(func(context.Context) {
		r := f.handler.Serve(q)
		select {
		case served <- r:
		case <-x.ctx.Done():
			r.Close()
		}
	})
	if !started {
		return f.handler.Serve(q)
	}
	select {
	case r := <-served:
		if x.ctx.Err() == nil {
			return r
		}
		r.Close()
	case <-x.ctx.Done():
	}
	x.mu.Lock()
	defer x.mu.Unlock()
	x.abandoned = true
	if errors.Is(x.ctx.Err(), context.DeadlineExceeded) {
		return exchange.OriginTimeout.Response()
	}
	return exchange.Cancelled.Response()
}

func (x *stdExchange) Context() context.Context { return x.ctx }
func (x *stdExchange) Sending() context.Context { return x.r.Context() }
func (x *stdExchange) Address() netip.AddrPort  { return parseRemoteAddr(x.r.RemoteAddr) }

// Interim keeps what a middleware has set for the final response.
func (x *stdExchange) Interim(status int, header message.Header) {
	x.mu.Lock()
	defer x.mu.Unlock()
	if x.abandoned || !x.r.ProtoAtLeast(1, 1) {
		return
	}
	fields := x.w.Header()
	preset := maps.Clone(fields)
	clear(fields)
	header.AddTo(fields)
	x.w.WriteHeader(status)
	clear(fields)
	maps.Copy(fields, preset)
}

func (x *stdExchange) respond(r *exchange.Response) {
	header, fields := x.w.Header(), message.Header(x.frontend.appendFields(nil, r))
	for name := range fields.All() {
		// These take one value, so the origin's replaces a middleware's default.
		if message.OneOf(name, "Content-Type", "Content-Length", "Date", "ETag", "Last-Modified", "Location", "Server") {
			header.Del(name)
		}
	}
	fields.AddTo(header)
	for _, name := range []string{"Date", "Content-Type"} {
		if _, set := header[name]; !set {
			header[name] = nil // or net/http would make one up
		}
	}
	if x.r.ProtoMajor == 1 && x.upload.unfinished() {
		header.Set("Connection", "close") // the rest of the upload would be read as a request
	}
	if x.frontend.send(stdWriter{x, r.Status, r.Stream != nil}, &r.Response) != nil {
		x.abort()
	}
}

// abort ends the response so that the client cannot take it for whole.
func (x *stdExchange) abort() {
	if conn, _, err := x.control.Hijack(); err == nil {
		if !x.r.ProtoAtLeast(1, 1) {
			x.frontend.wrap(conn).Reset()
		}
		_ = conn.Close()
		return
	}
	panic(http.ErrAbortHandler)
}

func (x *stdExchange) switchProtocols(r *exchange.Response) {
	conn, buffered, err := x.control.Hijack()
	if err != nil {
		r.Close()
		failure := exchange.OriginBroken.Response()
		x.respond(&failure)
		return
	}
	defer conn.Close()
	x.frontend.whileOpen(conn, func() {
		head := append(x.frontend.appendHead(nil, r), "\r\n"...)
		tunnel(x.frontend.wrap(conn), buffered, head, r.Stream)
	})
}

// stdWriter is the [responseWriter] of net/http.
type stdWriter struct {
	*stdExchange
	status   int
	streamed bool // so each piece is flushed
}

func (w stdWriter) start(body []byte) error {
	w.w.WriteHeader(w.status)
	_, err := w.Write(body)
	return err
}

func (w stdWriter) Write(p []byte) (int, error) {
	// HTTP/2 resets a stream whose deadline passes, even between writes.
	defer func() { _ = w.control.SetWriteDeadline(time.Time{}) }()
	n, err := socket.StallWriter{To: w.w, SetDeadline: w.control.SetWriteDeadline, Stall: w.frontend.opts.StallTimeout}.Write(p)
	if err == nil && w.streamed {
		err = w.control.Flush()
	}
	if errors.Is(err, http.ErrNotSupported) {
		err = nil
	}
	return n, err
}

func (w stdWriter) end(trailer message.Header) error {
	for name, value := range trailer.All() {
		w.w.Header().Add(http.TrailerPrefix+name, value)
	}
	return nil
}
