package frontend

import (
	"bufio"
	"bytes"
	"context"
	"net/http"
	"net/netip"

	"github.com/valyala/fasthttp"

	"github.com/cairnproxy/cairn/internal/base/netaddr"
	"github.com/cairnproxy/cairn/internal/frontend/socket"
	"github.com/cairnproxy/cairn/internal/http/exchange"
	"github.com/cairnproxy/cairn/internal/http/message"
)

// fastExchange is one request and its response, on a fasthttp server: the node's
// own, or one that it is mounted in. It is reused, so nothing that outlives the
// handler may refer to it.
type fastExchange struct {
	frontend *Frontend
	exchange.Request
	ctx    *fasthttp.RequestCtx
	sender socket.Sender
	upload *fastUpload
	watch  *socket.Watch

	writer http1Writer
	edited editedRequest
	head   []byte
	source bytes.Reader
	parser *bufio.Reader
}

// beginExchange takes the request as it was sent. fasthttp's own accessors decode
// the path and rewrite cookies.
func (f *Frontend) beginExchange(ctx *fasthttp.RequestCtx, sender socket.Sender) *fastExchange {
	x, h := f.exchanges.Get().(*fastExchange), &ctx.Request.Header
	x.ctx, x.sender, x.Client, x.Protocol, x.Began = ctx, sender, x, "1.1", ctx.Time()
	x.Request.Request = message.Request{
		Method: message.Borrow(h.Method()),
		Scheme: "http",
		Host:   message.Borrow(h.Host()),
		Target: message.Borrow(h.RequestURI()),
		Header: message.Header(message.Borrow(h.RawHeaders())),
	}
	if !h.IsHTTP11() {
		x.Protocol = "1.0"
	}
	if ctx.IsTLS() {
		x.Scheme = "https"
	}
	length := int64(h.ContentLength())
	if !ctx.Request.IsBodyStream() && length != message.UnknownLength {
		length = int64(len(ctx.Request.Body())) // middleware may have replaced it
	}
	if length > 0 || length == message.UnknownLength {
		x.upload = newFastUpload(ctx, length, f.opts.StallTimeout)
		x.Length, x.Body = length, x.upload
	}
	return x
}

func (x *fastExchange) end() {
	x.Request, x.writer = exchange.Request{}, http1Writer{}
	x.ctx, x.sender, x.upload, x.watch = nil, socket.Sender{}, nil, nil
	x.frontend.exchanges.Put(x)
}

func (x *fastExchange) Address() netip.Addr { return netaddr.Of(x.ctx.RemoteAddr()).Addr() }

func (*fastExchange) Context() context.Context { return context.Background() }

func (x *fastExchange) Sending() context.Context {
	if x.watch == nil {
		x.watch = socket.NewWatch(x.ctx.Conn())
	}
	return x.watch.Context()
}

func (x *fastExchange) Interim(status int, header message.Header) {
	if x.Protocol != "1.0" {
		_ = x.sender.Send(appendStatusLine(nil, status), []byte(header+"\r\n")) // the response will fail too
	}
}

// mustClose reports whether the connection cannot outlast this response: its end
// is the only end that the client can see, or the upload is still under way.
func (x *fastExchange) mustClose(r *exchange.Response) bool {
	return (r.Length == message.UnknownLength && x.Protocol == "1.0") || x.upload.unfinished()
}

// newWriter returns the writer of a response, with its whole head in buffer.
func (x *fastExchange) newWriter(buffer []byte, r *exchange.Response, closing bool) http1Writer {
	w := http1Writer{Sender: x.sender, head: x.frontend.appendHead(buffer, r)}
	switch {
	case r.Status == http.StatusSwitchingProtocols:
		w.head = append(w.head, "\r\n"...)
		return w
	case closing:
		w.head = append(w.head, "Connection: close\r\n"...)
	case x.Protocol == "1.0":
		w.head = append(w.head, "Connection: keep-alive\r\n"...)
	}
	w.chunked = r.Length == message.UnknownLength && r.Stream != nil && x.Protocol != "1.0"
	if w.chunked {
		w.head = append(w.head, "Transfer-Encoding: chunked\r\n"...)
	}
	w.head = append(w.head, "\r\n"...)
	return w
}

// hijack has fasthttp give the connection to f once the handler has returned.
func (x *fastExchange) hijack(f fasthttp.HijackHandler) {
	x.ctx.SetConnectionClose() // which also keeps fasthttp off the upload
	x.ctx.HijackSetNoResponse(true)
	x.ctx.Hijack(f)
}
