package frontend

import (
	"errors"
	"net"
	"net/http"
	"os"
	"strings"

	"github.com/valyala/fasthttp"

	"github.com/cairnproxy/cairn/internal/base/tasks"
	"github.com/cairnproxy/cairn/internal/frontend/socket"
	"github.com/cairnproxy/cairn/internal/http/exchange"
	"github.com/cairnproxy/cairn/internal/http/message"
)

// handle answers one request, and has sent the whole response when it returns.
func (f *Frontend) handle(ctx *fasthttp.RequestCtx) {
	conn := ctx.Conn().(*socket.Conn)
	x := f.beginExchange(ctx, conn.Sender())
	defer x.end()
	if conn.Secure() {
		x.Scheme = "https"
	}
	r := f.handler.Serve(&x.Request)
	if r.Status == http.StatusSwitchingProtocols {
		x.switchProtocols(conn, &r)
		return
	}

	closing := ctx.Request.Header.ConnectionClose() || x.mustClose(&r) || f.opts.Draining()
	err := x.respond(&r, closing)
	x.upload.stop()
	x.watch.Stop()
	switch {
	case err != nil && r.Length == message.UnknownLength && x.Protocol == "1.0":
		socket.Reset(conn)
	case err == nil && x.upload.unfinished():
		socket.Linger(conn.Release())
	}
	if closing || err != nil {
		ctx.SetConnectionClose()
	}
}

var errPanic = errors.New("panic")

func (x *fastExchange) respond(r *exchange.Response, closing bool) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			tasks.LogPanic(x.frontend.opts.Logger, cause)
			err = errPanic
		}
		r.Close()
	}()
	x.writer = x.newWriter(x.head[:0], r, closing)
	x.head = x.writer.head
	if x.sender.SendsPages() {
		if body, ok := r.FileRange(); ok {
			defer body.Release()
			return x.sender.SendPages(x.head, body.File, body.Offset, r.Length)
		}
	}
	return send(&x.writer, &r.Response)
}

func (x *fastExchange) switchProtocols(conn *socket.Conn, r *exchange.Response) {
	x.watch.Stop()
	head := x.newWriter(nil, r, false).head
	origin, done := r.Stream, conn.TakeOver()
	x.hijack(func(buffered net.Conn) {
		defer done()
		defer origin.Close()
		tunnel(conn.NetConn(), buffered, conn.Sender(), head, origin)
	})
}

// expect spares a client the sending of a body that would be refused.
func (f *Frontend) expect(ctx *fasthttp.RequestCtx) (proceed bool) {
	conn := ctx.Conn().(*socket.Conn)
	if limit := f.opts.MaxUploadSize; limit > 0 && int64(ctx.Request.Header.ContentLength()) > limit {
		f.refuse(conn, exchange.UploadTooLarge)
		return false
	}
	return !ctx.Request.Header.IsHTTP11() || conn.Sender().Send(nil, []byte("HTTP/1.1 100 Continue\r\n\r\n")) == nil
}

// refuseUnreadable answers a request that fasthttp could not read.
func (f *Frontend) refuseUnreadable(ctx *fasthttp.RequestCtx, err error) {
	conn := ctx.Conn().(*socket.Conn)
	_, overflow := errors.AsType[*fasthttp.ErrSmallBuffer](err)
	switch {
	// The error quotes both ends of the buffer. A line break shows in them unless
	// it is the request line that fills it.
	case overflow && strings.Contains(err.Error(), `\r\n`):
		f.refuse(conn, exchange.HeaderTooLarge)
	case overflow:
		f.refuse(conn, exchange.TargetTooLong)
	case errors.Is(err, os.ErrDeadlineExceeded):
		_ = conn.Sender().Send(nil, f.closingResponse(exchange.RequestTimeout)) // the client may be gone
	default:
		f.refuse(conn, exchange.BadRequest)
	}
}

func (f *Frontend) refuse(conn *socket.Conn, e exchange.ProxyError) {
	if conn.Sender().Send(nil, f.closingResponse(e)) == nil {
		socket.Linger(conn.Release())
	}
}
