package frontend

import (
	"net/http"
	"strconv"

	"github.com/cairnproxy/cairn/internal/frontend/socket"
	"github.com/cairnproxy/cairn/internal/http/exchange"
	"github.com/cairnproxy/cairn/internal/http/message"
)

// http1Writer is the [responseWriter] of an HTTP/1.x connection. Its Sender lets a body that is
// in a file go by sendfile.
type http1Writer struct {
	socket.Sender
	head    []byte // and then memory for chunks
	chunked bool
}

func (w *http1Writer) start(body []byte) error { return w.Send(w.head, body) }

func (w *http1Writer) Write(p []byte) (int, error) {
	if !w.chunked {
		return w.Sender.Write(p)
	}
	w.head = append(strconv.AppendInt(w.head[:0], int64(len(p)), 16), "\r\n"...)
	w.head = append(append(w.head, p...), "\r\n"...)
	return len(p), w.Send(w.head, nil)
}

func (w *http1Writer) end(trailer message.Header) error {
	if !w.chunked {
		return nil
	}
	return w.Send(nil, []byte("0\r\n"+trailer+"\r\n"))
}

// appendHead appends an HTTP/1.1 status line and the header, and leaves it open for fields
// about the connection.
func (f *Frontend) appendHead(dst []byte, r *exchange.Response) []byte {
	dst = r.AppendFields(appendStatusLine(dst, r.Status), f.opts.Node)
	if r.Length != message.UnknownLength && message.HasBody(r.Status) {
		dst = strconv.AppendInt(append(dst, "Content-Length: "...), r.Length, 10)
		dst = append(dst, "\r\n"...)
	}
	return dst
}

func appendStatusLine(dst []byte, status int) []byte {
	dst = strconv.AppendInt(append(dst, "HTTP/1.1 "...), int64(status), 10)
	return append(append(append(dst, ' '), http.StatusText(status)...), "\r\n"...)
}

// closingResponse returns a whole response that reports an error and ends its connection.
func (f *Frontend) closingResponse(e exchange.ProxyError) []byte {
	r := e.Response()
	return append(append(f.appendHead(nil, &r), "Connection: close\r\n\r\n"...), r.Bytes...)
}
