package frontend

import (
	"net/http"
	"strconv"

	"github.com/cairnproxy/cairn/internal/base/socket"
	"github.com/cairnproxy/cairn/internal/http/exchange"
	"github.com/cairnproxy/cairn/internal/http/http1"
	"github.com/cairnproxy/cairn/internal/http/message"
)

// http1Writer is the [responseWriter] of an HTTP/1.x connection. Its Conn lets a body that is
// in a file go by sendfile.
type http1Writer struct {
	*socket.Conn
	head    []byte // and then memory for chunks
	chunked bool
	// last says that the connection is closed at once after a body that is in memory.
	last bool
}

// newHTTP1Writer returns the writer of a response, with its whole head in buffer.
func (f *Frontend) newHTTP1Writer(conn *socket.Conn, buffer []byte, protocol string, r *exchange.Response, closing bool) http1Writer {
	w := http1Writer{Conn: conn, head: f.appendHead(buffer, r)}
	switch {
	case r.Status == http.StatusSwitchingProtocols:
		w.head = append(w.head, "\r\n"...)
		return w
	case closing:
		w.head = append(w.head, "Connection: close\r\n"...)
	case protocol == "1.0":
		w.head = append(w.head, "Connection: keep-alive\r\n"...)
	}
	w.chunked = r.Length == message.UnknownLength && r.Stream != nil && protocol != "1.0"
	if w.chunked {
		w.head = append(w.head, "Transfer-Encoding: chunked\r\n"...)
	}
	w.head = append(w.head, "\r\n"...)
	return w
}

// endsWithConnection reports whether the close is the only end of a response that its client can see.
func endsWithConnection(protocol string, r *exchange.Response) bool {
	return r.Length == message.UnknownLength && protocol == "1.0"
}

func (w *http1Writer) start(body []byte) error {
	if w.last {
		return w.SendLast(w.head, body)
	}
	return w.Send(w.head, body)
}

func (w *http1Writer) Write(p []byte) (int, error) {
	if !w.chunked {
		return w.Conn.Write(p)
	}
	w.head = append(strconv.AppendInt(w.head[:0], int64(len(p)), 16), "\r\n"...)
	w.head = append(append(w.head, p...), "\r\n"...)
	return len(p), w.Send(w.head, nil)
}

func (w *http1Writer) end(trailer message.Header) error {
	if !w.chunked {
		return nil
	}
	return w.Send(http1.AppendLastChunk(w.head[:0], trailer), nil)
}

// sendInterim sends a 1xx response, which HTTP/1.0 does not have.
func sendInterim(conn *socket.Conn, protocol string, status int, header message.Header) {
	if protocol != "1.0" {
		_ = conn.Send(append(append(appendStatusLine(nil, status), header...), "\r\n"...), nil) // the response will fail too
	}
}

// appendHead appends an HTTP/1.1 status line and the header, and leaves it open for fields
// about the connection.
func (f *Frontend) appendHead(dst []byte, r *exchange.Response) []byte {
	return f.appendFields(appendStatusLine(dst, r.Status), r)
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
