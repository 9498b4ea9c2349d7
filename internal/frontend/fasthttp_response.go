package frontend

import (
	"bufio"
	"bytes"
	"io"
	"net"
	"net/http"
	"time"

	"github.com/valyala/fasthttp"

	"github.com/cairnproxy/cairn/internal/base/socket"
	"github.com/cairnproxy/cairn/internal/http/exchange"
	"github.com/cairnproxy/cairn/internal/http/message"
)

// handBack gives the response to fasthttp, which sends it after the handler returns.
func (x *fastExchange) handBack(r *exchange.Response) {
	// A deadline also makes fasthttp flush, so no interim response can overtake.
	_ = x.ctx.SetWriteDeadline(time.Now().Add(x.frontend.opts.StallTimeout)) // a dead connection shows in the write

	if r.Status == http.StatusSwitchingProtocols || endsWithConnection(x.Protocol, r) || x.upload.unfinished() || !x.parseHead(r) {
		x.takeOver(r)
		return
	}
	resp := &x.ctx.Response
	if r.Stream == nil && len(r.Bytes) <= socket.PieceSize {
		x.upload.stop()
		x.watch.Stop()
		resp.SetBodyRaw(r.Bytes)
		return
	}
	resp.ImmediateHeaderFlush = r.Stream != nil
	resp.SetBodyStream(&fastBody{x.frontend, r.Response, x.ctx, x.upload, x.watch}, int(r.Length))
}

// parseHead gives fasthttp the header by having it parsed, the only way in which
// it keeps the origin's Date.
func (x *fastExchange) parseHead(r *exchange.Response) bool {
	x.head = x.frontend.appendHead(x.head[:0], r)
	if r.Length == message.UnknownLength && message.HasBody(r.Status) {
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
func (x *fastExchange) takeOver(r *exchange.Response) {
	f, conn, resp := x.frontend, x.frontend.wrap(x.ctx.Conn()), r.Response
	w, upload, watch := f.newHTTP1Writer(conn, nil, x.Protocol, r, true), x.upload, x.watch
	x.ctx.SetConnectionClose() // which also keeps fasthttp off the upload
	x.ctx.HijackSetNoResponse(true)
	x.ctx.Hijack(func(buffered net.Conn) {
		defer watch.Stop()
		defer upload.stop()
		defer resp.Close()
		f.whileOpen(conn, func() {
			switch {
			case resp.Status == http.StatusSwitchingProtocols:
				tunnel(conn, buffered, w.head, resp.Stream)
			case f.send(&w, &resp) != nil:
				conn.Reset()
			default:
				upload.stop()
				conn.Linger()
			}
		})
	})
}

// fastBody is a body that is streamed, or too large for one deadline. fasthttp calls its WriteTo.
type fastBody struct {
	frontend *Frontend
	response message.Response
	ctx      *fasthttp.RequestCtx
	upload   *upload
	watch    *socket.Watch
}

func (*fastBody) SupportsBodyWriteTo() bool { return true }

func (b *fastBody) WriteTo(to io.Writer) (int64, error) {
	if from, ok := to.(io.ReaderFrom); ok && b.response.Stream != nil {
		to = unbuffered{from}
	}
	w := fastWriter{socket.StallWriter{To: to, SetDeadline: b.ctx.SetWriteDeadline, Stall: b.frontend.opts.StallTimeout}, &b.ctx.Response.Header}
	return max(b.response.Length, 0), b.frontend.send(w, &b.response)
}

// Read is for middleware that reads the response, to log or compress it.
func (b *fastBody) Read(p []byte) (int, error) {
	if b.response.Stream == nil {
		b.response.Stream, b.response.Bytes = message.Excerpt(b.response.Reader(), func() {}), nil
	}
	return b.response.Stream.Read(p)
}

func (b *fastBody) Close() error {
	b.response.Close()
	b.upload.stop()
	b.watch.Stop()
	return nil
}

// unbuffered gets each piece of a body past fasthttp's buffer, where Write would leave it.
type unbuffered struct{ io.ReaderFrom }

func (u unbuffered) Write(p []byte) (int, error) {
	n, err := u.ReadFrom(bytes.NewReader(p))
	return int(n), err
}

// fastWriter is the [responseWriter] within fasthttp, which has sent the header and frames the body.
type fastWriter struct {
	socket.StallWriter
	header *fasthttp.ResponseHeader
}

func (w fastWriter) start(body []byte) error {
	_, err := w.Write(body)
	return err
}

func (w fastWriter) end(trailer message.Header) error {
	for name, value := range trailer.All() {
		if w.header.AddTrailer(name) == nil {
			w.header.Add(name, value)
		}
	}
	_ = w.SetDeadline(time.Now().Add(w.Stall)) // for the last chunk; a dead connection shows in its write
	return nil
}
