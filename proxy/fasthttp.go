package proxy

import (
	"bufio"
	"bytes"
	"context"
	"net/http"
	"net/netip"
	"time"

	"github.com/valyala/fasthttp"

	"github.com/cairnproxy/cairn/internal/message"
	"github.com/cairnproxy/cairn/internal/netaddr"
)

// Handler returns the node as a handler for a fasthttp server of your own.
//
// That server's defaults change proxied traffic. Set NoDefaultDate,
// NoDefaultContentType, NoDefaultServerHeader, DisablePreParseMultipartForm and
// StreamRequestBody, and a ReadBufferSize as large as the largest header.
func (n *Node) Handler() fasthttp.RequestHandler {
	return func(ctx *fasthttp.RequestCtx) {
		x := n.exchanges.Get().(*fastExchange)
		x.read(ctx)
		a := n.serve(&x.query)
		x.write(&a)
		x.reset()
		n.exchanges.Put(x)
	}
}

// fastExchange is one request and its response, on the fasthttp front end. It is
// reused, so nothing that outlives the handler may refer to it.
type fastExchange struct {
	node *Node
	query
	ctx    *fasthttp.RequestCtx
	upload *fastUpload
	watch  *watch

	head   []byte
	source bytes.Reader
	parser *bufio.Reader
}

func newFastExchange(n *Node) *fastExchange {
	return &fastExchange{node: n, parser: bufio.NewReader(nil)}
}

// read takes the request as it was sent. fasthttp's own accessors decode the path
// and rewrite cookies.
func (x *fastExchange) read(ctx *fasthttp.RequestCtx) {
	h := &ctx.Request.Header
	x.ctx, x.client, x.protocol = ctx, x, "1.1"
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
	if length := int64(h.ContentLength()); length > 0 || length == message.UnknownLength {
		x.upload = newFastUpload(ctx, length, x.node.cfg.StallTimeout)
		x.Length, x.Body = length, x.upload
	}
}

func (x *fastExchange) reset() {
	x.query = query{buffer: x.buffer}
	x.ctx, x.upload, x.watch = nil, nil, nil
}

func (x *fastExchange) Address() netip.Addr { return netaddr.Of(x.ctx.RemoteAddr()).Addr() }

func (x *fastExchange) Context() context.Context {
	if x.watch == nil {
		x.watch = newWatch(x.ctx.Conn())
	}
	return x.watch.ctx
}

// Interim writes past fasthttp, which has no call for it. Nothing is waiting in
// its buffer: the write deadline of each response makes it flush.
func (x *fastExchange) Interim(status int, header message.Header) {
	if x.protocol != "1.0" {
		conn, head := x.ctx.Conn(), append(appendStatusLine(nil, status), header...)
		_, _ = stallWriter{conn, conn.SetWriteDeadline, x.node.cfg.StallTimeout}.Write(append(head, "\r\n"...)) // the response will fail too
	}
}

// write hands the response to fasthttp, which sends it after the handler returns.
func (x *fastExchange) write(a *answer) {
	stall := x.node.cfg.StallTimeout
	_ = x.ctx.SetWriteDeadline(time.Now().Add(stall)) // a dead connection shows in the write

	x.head = a.appendHead(x.head[:0], x.node.fleet.Self())
	unframed := a.Length == message.UnknownLength && message.HasBody(a.Status)
	if a.Status == http.StatusSwitchingProtocols || (unframed && x.protocol == "1.0") || x.upload.unfinished() || !x.parseHead(unframed) {
		x.takeOver(a)
		return
	}
	if x.node.draining.Load() {
		x.ctx.SetConnectionClose()
	}

	resp := &x.ctx.Response
	if a.Stream != nil {
		resp.ImmediateHeaderFlush = true
		resp.SetBodyStream(&fastStream{a.Stream, x.ctx, stall, x.upload, x.watch}, int(a.Length))
		return
	}
	x.upload.stop()
	x.watch.stop()
	if len(a.Bytes) > pieceSize {
		resp.SetBodyStream(&fastBytes{*bytes.NewReader(a.Bytes), x.ctx, stall}, len(a.Bytes))
	} else {
		resp.SetBodyRaw(a.Bytes)
	}
}

// parseHead gives fasthttp the header by having it parsed, the only way in which
// it keeps the origin's Date.
func (x *fastExchange) parseHead(chunked bool) bool {
	head := x.head
	if chunked {
		head = append(head, "Transfer-Encoding: chunked\r\n"...)
	}
	head = append(head, "\r\n"...)
	x.head = head[:len(x.head)]
	if x.parser.Size() < len(head) {
		x.parser = bufio.NewReaderSize(nil, len(head))
	}
	x.source.Reset(head)
	x.parser.Reset(&x.source)
	return x.ctx.Response.Header.Read(x.parser) == nil
}
