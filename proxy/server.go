package proxy

import (
	"errors"
	"net"
	"net/http"
	"os"
	"strings"

	"github.com/valyala/fasthttp"

	"github.com/cairnproxy/cairn/internal/frontend/socket"
	"github.com/cairnproxy/cairn/internal/http/message"
	"github.com/cairnproxy/cairn/internal/store"
)

// newServer returns the fasthttp server of a node that listens for itself.
func (n *Node) newServer() *socket.Server {
	const requestLineRest = 1024 // the method, the version and the line breaks
	return socket.NewServer(socket.Options{
		Handler:        n.handle,
		Expect:         n.expect,
		Unreadable:     n.refuseUnreadable,
		Overflow:       n.lastWords(tooManyConnections),
		MaxHeadSize:    int(n.cfg.MaxHeaderSize+n.cfg.MaxTargetSize) + requestLineRest,
		MaxBodySize:    int64(n.cfg.MaxUploadSize),
		MaxConnections: n.cfg.MaxConnections,
		HeaderTimeout:  n.cfg.HeaderTimeout,
		IdleTimeout:    n.cfg.IdleTimeout,
		StallTimeout:   n.cfg.StallTimeout,
		Logger:         n.logger,
	})
}

// handle answers one request, and has sent the whole response when it returns.
func (n *Node) handle(ctx *fasthttp.RequestCtx) {
	conn := ctx.Conn().(*socket.Conn)
	x := n.beginExchange(ctx, conn.Sender())
	defer x.end()
	if conn.Secure() {
		x.Scheme = "https"
	}
	a := n.serve(&x.query)
	if a.Status == http.StatusSwitchingProtocols {
		x.switchProtocols(conn, &a)
		return
	}

	closing := ctx.Request.Header.ConnectionClose() || x.mustClose(&a) || n.draining.Load()
	err := x.respond(&a, closing)
	x.upload.stop()
	x.watch.Stop()
	switch {
	case err != nil && a.Length == message.UnknownLength && x.protocol == "1.0":
		socket.Reset(conn)
	case err == nil && x.upload.unfinished():
		socket.Linger(conn.Release())
	}
	if closing || err != nil {
		ctx.SetConnectionClose()
	}
}

var errPanic = errors.New("panic")

func (x *fastExchange) respond(a *answer, closing bool) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			x.node.logPanic(cause)
			err = errPanic
		}
		a.Close()
	}()
	var chunked bool
	x.head, chunked = x.appendFramedHead(x.head[:0], a, closing)
	if a.object != nil && len(a.Bytes) >= store.TwinFrom && x.sender.SendsPages() {
		if twin := x.node.store.Twin(a.object); twin != nil {
			defer twin.Release()
			return x.sender.SendPages(x.head, twin.File, twin.Offset+int64(cap(a.object.Body)-cap(a.Bytes)), a.Length)
		}
	}
	return send(x.sender, x.head, &a.Response, chunked)
}

func (x *fastExchange) switchProtocols(conn *socket.Conn, a *answer) {
	x.watch.Stop()
	head, _ := x.appendFramedHead(nil, a, false)
	origin, done := a.Stream, conn.TakeOver()
	x.hijack(func(buffered net.Conn) {
		defer done()
		defer origin.Close()
		tunnel(conn.NetConn(), buffered, conn.Sender(), head, origin)
	})
}

// expect spares a client the sending of a body that would be refused.
func (n *Node) expect(ctx *fasthttp.RequestCtx) (proceed bool) {
	conn := ctx.Conn().(*socket.Conn)
	if limit := int64(n.cfg.MaxUploadSize); limit > 0 && int64(ctx.Request.Header.ContentLength()) > limit {
		n.refuse(conn, uploadTooLarge)
		return false
	}
	return !ctx.Request.Header.IsHTTP11() || conn.Sender().Send(nil, []byte("HTTP/1.1 100 Continue\r\n\r\n")) == nil
}

// refuseUnreadable answers a request that fasthttp could not read.
func (n *Node) refuseUnreadable(ctx *fasthttp.RequestCtx, err error) {
	conn := ctx.Conn().(*socket.Conn)
	_, overflow := errors.AsType[*fasthttp.ErrSmallBuffer](err)
	switch {
	// The error quotes both ends of the buffer. A line break shows in them unless
	// it is the request line that fills it.
	case overflow && strings.Contains(err.Error(), `\r\n`):
		n.refuse(conn, headerTooLarge)
	case overflow:
		n.refuse(conn, targetTooLong)
	case errors.Is(err, os.ErrDeadlineExceeded):
		_ = conn.Sender().Send(nil, n.lastWords(requestTimeout)) // the client may be gone
	default:
		n.refuse(conn, badRequest)
	}
}

func (n *Node) refuse(conn *socket.Conn, f fault) {
	if conn.Sender().Send(nil, n.lastWords(f)) == nil {
		socket.Linger(conn.Release())
	}
}

// lastWords returns a whole response that reports f and ends its connection.
func (n *Node) lastWords(f fault) []byte {
	a := f.answer()
	return append(append(a.appendHead(nil, n.Name()), "Connection: close\r\n\r\n"...), a.Bytes...)
}
