package proxy

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"net"
	"net/http"
	"time"

	"github.com/valyala/fasthttp"

	"github.com/cairnproxy/cairn/internal/frontend/socket"
	"github.com/cairnproxy/cairn/internal/http/message"
)

// Handler returns the node as a handler for a fasthttp server of your own.
//
// The node takes the request as the middleware before it has left it, and keeps the
// response fields that the middleware has set.
//
// That server's defaults change proxied traffic. Set NoDefaultDate,
// NoDefaultContentType, NoDefaultServerHeader, DisablePreParseMultipartForm and
// StreamRequestBody, and a ReadBufferSize as large as the largest header.
func (n *Node) Handler() fasthttp.RequestHandler {
	return func(ctx *fasthttp.RequestCtx) {
		x := n.beginExchange(ctx, socket.NewSender(ctx.Conn(), n.cfg.StallTimeout))
		x.began = time.Now() // the server may not keep the time
		x.edited.read(&ctx.Request, &x.Request)
		closing := ctx.Response.ConnectionClose()
		a := n.serve(&x.query)
		a.personal += presetFields(&ctx.Response.Header)
		x.handBack(&a)
		if closing {
			ctx.SetConnectionClose()
		}
		x.end()
	}
}

// handBack gives the response to fasthttp, which sends it after the handler returns.
func (x *fastExchange) handBack(a *answer) {
	// A deadline also makes fasthttp flush, so no interim response can overtake.
	stall := x.node.cfg.StallTimeout
	_ = x.ctx.SetWriteDeadline(time.Now().Add(stall)) // a dead connection shows in the write

	if a.Status == http.StatusSwitchingProtocols || x.mustClose(a) || !x.parseHead(a) {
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
	x.watch.Stop()
	if len(a.Bytes) > socket.PieceSize {
		resp.SetBodyStream(&fastBytes{*bytes.NewReader(a.Bytes), x.ctx, stall}, len(a.Bytes))
	} else {
		resp.SetBodyRaw(a.Bytes)
	}
}

// parseHead gives fasthttp the header by having it parsed, the only way in which
// it keeps the origin's Date.
func (x *fastExchange) parseHead(a *answer) bool {
	x.head = a.appendHead(x.head[:0], x.node.Name())
	if a.Length == message.UnknownLength && message.HasBody(a.Status) {
		x.head = append(x.head, "Transfer-Encoding: chunked\r\n"...)
	}
	x.head = append(x.head, "\r\n"...)
	if x.parser == nil || x.parser.Size() < len(x.head) {
		x.parser = bufio.NewReaderSize(nil, cap(x.head))
	}
	x.source.Reset(x.head)
	x.parser.Reset(&x.source)
	return x.ctx.Response.Header.Read(x.parser) == nil
}

// takeOver takes the connection from fasthttp, for a response that it cannot write.
// The connection ends with the response.
func (x *fastExchange) takeOver(a *answer) {
	n, conn, resp := x.node, x.ctx.Conn(), a.Response
	sender, upload, watch := x.sender, x.upload, x.watch
	head, chunked := x.appendFramedHead(nil, a, true)
	x.hijack(func(buffered net.Conn) {
		defer watch.Stop()
		defer upload.stop()
		defer resp.Close()
		n.whileOpen(conn, func() {
			switch {
			case resp.Status == http.StatusSwitchingProtocols:
				tunnel(conn, buffered, sender, head, resp.Stream)
			case send(sender, head, &resp, chunked) != nil:
				socket.Reset(conn)
			default:
				upload.stop()
				socket.Linger(conn)
			}
		})
	})
}

// fastStream is a response body that fasthttp pulls as it arrives. Each piece gets
// a new deadline, so a stalled client is dropped and a slow one is not.
type fastStream struct {
	message.Body
	ctx    *fasthttp.RequestCtx
	stall  time.Duration
	upload *fastUpload
	watch  *socket.Watch
}

func (b *fastStream) Read(p []byte) (int, error) {
	n, err := b.Body.Read(p)
	_ = b.ctx.SetWriteDeadline(time.Now().Add(b.stall)) // a dead connection shows in the write
	if errors.Is(err, io.EOF) {
		header := &b.ctx.Response.Header
		for name, value := range b.Trailer().All() {
			if header.AddTrailer(name) == nil {
				header.Add(name, value)
			}
		}
	}
	return n, err
}

func (b *fastStream) Close() error {
	defer b.watch.Stop()
	defer b.upload.stop()
	return b.Body.Close()
}

// fastBytes is a response body that is in memory, but too large for one deadline.
type fastBytes struct {
	bytes.Reader
	ctx   *fasthttp.RequestCtx
	stall time.Duration
}

func (b *fastBytes) WriteTo(w io.Writer) (int64, error) {
	return b.Reader.WriteTo(socket.StallWriter{To: w, SetDeadline: b.ctx.SetWriteDeadline, Stall: b.stall})
}
