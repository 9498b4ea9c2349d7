package frontend

import (
	"bufio"
	"bytes"
	"context"
	"net/netip"
	"time"

	"github.com/valyala/fasthttp"

	"github.com/cairnproxy/cairn/internal/base/netaddr"
	"github.com/cairnproxy/cairn/internal/base/socket"
	"github.com/cairnproxy/cairn/internal/http/exchange"
	"github.com/cairnproxy/cairn/internal/http/message"
)

// fastExchange is one request and its response, on a fasthttp server that the node is mounted
// in. It is reused, so nothing that outlives the handler may refer to it.
type fastExchange struct {
	frontend *Frontend
	exchange.Request
	ctx    *fasthttp.RequestCtx
	upload *upload
	watch  *socket.Watch // nil until it is needed

	edited editedRequest
	head   []byte
	source bytes.Reader
	parser *bufio.Reader
}

// FastHTTP is the handler for a fasthttp server that the node is mounted in.
func (f *Frontend) FastHTTP(ctx *fasthttp.RequestCtx) {
	x := f.fastExchanges.Get().(*fastExchange)
	defer x.end()
	x.begin(ctx)
	closing := ctx.Response.ConnectionClose()

	r := f.handler.Serve(&x.Request)
	r.Personal += presetFields(&ctx.Response.Header)
	x.handBack(&r)
	if closing || f.opts.Draining() {
		ctx.SetConnectionClose()
	}
}

func (x *fastExchange) begin(ctx *fasthttp.RequestCtx) {
	f := x.frontend
	readFastHeader(&ctx.Request.Header, &x.Request)
	x.ctx, x.Client, x.Began = ctx, x, time.Now()
	if ctx.IsTLS() {
		x.Scheme = "https"
	}
	if !x.edited.read(&ctx.Request, &x.Request.Request) {
		f.warnOfURI.Do(func() {
			f.opts.Logger.Warn("a middleware has left the request line and ctx.URI() different, and the node follows the line; rewrite with ctx.Request.SetRequestURI, which sets both")
		})
	}

	if !ctx.Request.IsBodyStream() && x.Length != message.UnknownLength {
		x.Length = int64(len(ctx.Request.Body())) // middleware may have replaced it
	}
	if x.Length == 0 {
		return
	}
	from := ctx.RequestBodyStream()
	if from == nil { // the server does not stream uploads
		from = bytes.NewReader(ctx.Request.Body())
	}
	readTrailer := func() message.Header { return fastTrailer(&ctx.Request.Header) }
	x.upload = f.attachUpload(&x.Request, &upload{from: from, left: x.Length, readTrailer: readTrailer, setDeadline: ctx.SetReadDeadline})
}

func fastTrailer(h *fasthttp.RequestHeader) (trailer message.Header) {
	for name := range h.Trailers() {
		for _, value := range h.PeekAllTrailer(string(name)) {
			trailer += message.Line(string(name), string(value))
		}
	}
	return trailer
}

func (x *fastExchange) end() {
	x.Request, x.ctx, x.upload, x.watch = exchange.Request{}, nil, nil, nil
	x.frontend.fastExchanges.Put(x)
}

func (x *fastExchange) Address() netip.AddrPort { return netaddr.Of(x.ctx.RemoteAddr()) }

func (*fastExchange) Context() context.Context { return context.Background() }

func (x *fastExchange) Sending() context.Context {
	if x.watch == nil {
		x.watch = new(socket.Watch)
	}
	return x.watch.Start(x.ctx.Conn())
}

func (x *fastExchange) Interim(status int, header message.Header) {
	sendInterim(x.frontend.wrap(x.ctx.Conn()), x.Protocol, status, header)
}
