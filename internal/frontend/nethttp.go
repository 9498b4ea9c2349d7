package frontend

import (
	"context"
	"errors"
	"net/http"
	"net/netip"
	"strconv"
	"strings"
	"time"

	"github.com/cairnproxy/cairn/internal/frontend/socket"
	"github.com/cairnproxy/cairn/internal/http/exchange"
	"github.com/cairnproxy/cairn/internal/http/message"
)

// ServeHTTP is the handler for net/http.
func (f *Frontend) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	x := &stdExchange{frontend: f, w: w, r: r, control: http.NewResponseController(w)}
	q := &exchange.Request{Client: x, Began: time.Now(), Protocol: strings.TrimSuffix(strings.TrimPrefix(r.Proto, "HTTP/"), ".0")}
	q.Request = message.Request{Method: r.Method, Scheme: "http", Host: r.Host, Target: r.RequestURI, Header: message.FromMap(r.Header)}
	if r.ProtoMajor == 1 {
		q.Protocol = "1." + strconv.Itoa(r.ProtoMinor)
	}
	if q.Target == "" { // it did not come from a server
		q.Target = r.URL.RequestURI()
	}
	if r.TLS != nil {
		q.Scheme = "https"
	}
	if r.ContentLength != 0 && r.Body != nil {
		for name := range r.Trailer {
			q.Header += message.Line("Trailer", name)
		}
		x.upload = &stdUpload{request: r, control: x.control, stall: f.opts.StallTimeout}
		defer x.upload.stop()
		q.Length, q.Body = r.ContentLength, x.upload
		_ = x.control.EnableFullDuplex() // HTTP/2 always is
	}

	response := f.handler.Serve(q)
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
	upload   *stdUpload // nil if the request has no body
}

func (*stdExchange) Context() context.Context   { return context.Background() }
func (x *stdExchange) Sending() context.Context { return x.r.Context() }

func (x *stdExchange) Address() netip.Addr {
	address, _ := netip.ParseAddrPort(x.r.RemoteAddr) // invalid for a unix socket
	return address.Addr().Unmap().WithZone("")
}

func (x *stdExchange) Interim(status int, header message.Header) {
	if !x.r.ProtoAtLeast(1, 1) {
		return
	}
	header.AddTo(x.w.Header())
	x.w.WriteHeader(status)
	for name := range header.All() {
		x.w.Header().Del(name)
	}
}

func (x *stdExchange) respond(r *exchange.Response) {
	header := x.w.Header()
	message.Header(r.AppendFields(nil, x.frontend.opts.Node)).AddTo(header)
	for _, name := range []string{"Date", "Content-Type"} {
		if _, set := header[name]; !set {
			header[name] = nil // or net/http would make one up
		}
	}
	if r.Length != message.UnknownLength && message.HasBody(r.Status) {
		header.Set("Content-Length", strconv.FormatInt(r.Length, 10))
	}
	if x.r.ProtoMajor == 1 && x.upload.unfinished() {
		header.Set("Connection", "close") // the rest of the upload would be read as a request
	}
	if send(stdWriter{x, r.Status, r.Stream != nil}, &r.Response) != nil {
		x.abort()
	}
}

// abort ends the response so that the client cannot take it for whole.
func (x *stdExchange) abort() {
	if conn, _, err := x.control.Hijack(); err == nil {
		if !x.r.ProtoAtLeast(1, 1) {
			socket.Reset(conn)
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
		tunnel(conn, buffered, socket.NewSender(conn, x.frontend.opts.StallTimeout), head, r.Stream)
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
