package proxy

import (
	"bufio"
	"bytes"
	"context"
	"net/http"
	"net/netip"

	"github.com/valyala/fasthttp"

	"github.com/cairnproxy/cairn/internal/base/netaddr"
	"github.com/cairnproxy/cairn/internal/frontend/socket"
	"github.com/cairnproxy/cairn/internal/http/message"
)

// fastExchange is one request and its response, on a fasthttp server: the node's
// own, or one that it is mounted in. It is reused, so nothing that outlives the
// handler may refer to it.
type fastExchange struct {
	node *Node
	query
	ctx    *fasthttp.RequestCtx
	sender socket.Sender
	upload *fastUpload
	watch  *socket.Watch

	edited editedRequest
	head   []byte
	source bytes.Reader
	parser *bufio.Reader
}

// beginExchange takes the request as it was sent. fasthttp's own accessors decode
// the path and rewrite cookies.
func (n *Node) beginExchange(ctx *fasthttp.RequestCtx, sender socket.Sender) *fastExchange {
	x, h := n.exchanges.Get().(*fastExchange), &ctx.Request.Header
	x.ctx, x.sender, x.client, x.protocol, x.began = ctx, sender, x, "1.1", ctx.Time()
	x.Request = message.Request{
		Method: borrow(h.Method()),
		Scheme: "http",
		Host:   borrow(h.Host()),
		Target: borrow(h.RequestURI()),
		Header: message.Header(borrow(h.RawHeaders())),
	}
	if !h.IsHTTP11() {
		x.protocol = "1.0"
	}
	if ctx.IsTLS() {
		x.Scheme = "https"
	}
	length := int64(h.ContentLength())
	if !ctx.Request.IsBodyStream() && length != message.UnknownLength {
		length = int64(len(ctx.Request.Body())) // middleware may have replaced it
	}
	if length > 0 || length == message.UnknownLength {
		x.upload = newFastUpload(ctx, length, n.cfg.StallTimeout)
		x.Length, x.Body = length, x.upload
	}
	return x
}

func (x *fastExchange) end() {
	x.query = query{buffer: x.buffer}
	x.ctx, x.sender, x.upload, x.watch = nil, socket.Sender{}, nil, nil
	x.node.exchanges.Put(x)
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
	if x.protocol != "1.0" {
		_ = x.sender.Send(appendStatusLine(nil, status), []byte(header+"\r\n")) // the response will fail too
	}
}

// mustClose reports whether the connection cannot outlast this response: its end
// is the only end that the client can see, or the upload is still under way.
func (x *fastExchange) mustClose(a *answer) bool {
	return (a.Length == message.UnknownLength && x.protocol == "1.0") || x.upload.unfinished()
}

// appendFramedHead appends the whole head of a response, and reports whether its
// body is to be chunked.
func (x *fastExchange) appendFramedHead(dst []byte, a *answer, closing bool) (head []byte, chunked bool) {
	dst = a.appendHead(dst, x.node.Name())
	switch {
	case a.Status == http.StatusSwitchingProtocols:
		return append(dst, "\r\n"...), false
	case closing:
		dst = append(dst, "Connection: close\r\n"...)
	case x.protocol == "1.0":
		dst = append(dst, "Connection: keep-alive\r\n"...)
	}
	if a.Length == message.UnknownLength && a.Stream != nil && x.protocol != "1.0" {
		return append(dst, "Transfer-Encoding: chunked\r\n\r\n"...), true
	}
	return append(dst, "\r\n"...), false
}

// hijack has fasthttp give the connection to f once the handler has returned.
func (x *fastExchange) hijack(f fasthttp.HijackHandler) {
	x.ctx.SetConnectionClose() // which also keeps fasthttp off the upload
	x.ctx.HijackSetNoResponse(true)
	x.ctx.Hijack(f)
}
