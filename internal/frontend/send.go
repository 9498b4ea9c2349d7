package frontend

import (
	"errors"
	"io"
	"strconv"

	"github.com/cairnproxy/cairn/internal/base/socket"
	"github.com/cairnproxy/cairn/internal/base/tasks"
	"github.com/cairnproxy/cairn/internal/http/exchange"
	"github.com/cairnproxy/cairn/internal/http/message"
)

// responseWriter is one protocol's framing of a response.
type responseWriter interface {
	// start sends the header, and with it a body that is in memory.
	start(body []byte) error
	// Write sends the next piece of a streamed body at once.
	io.Writer
	// end marks a streamed body as whole.
	end(trailer message.Header) error
}

var (
	errWrongLength = errors.New("the body is not of the length announced")
	errPanic       = errors.New("panic")
)

// appendFields appends the header of a response, as lines of HTTP/1.
func (f *Frontend) appendFields(dst []byte, r *exchange.Response) []byte {
	dst = r.AppendFields(dst, f.opts.Node)
	if r.Length != message.UnknownLength && message.HasBody(r.Status) {
		dst = strconv.AppendInt(append(dst, "Content-Length: "...), r.Length, 10)
		dst = append(dst, "\r\n"...)
	}
	return dst
}

// send writes a response in any protocol, and closes it. After an error the body has not been given
// its end, and the caller must break the transfer off so that the client can tell.
func (f *Frontend) send(w responseWriter, r *message.Response) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			tasks.LogPanic(f.opts.Logger, cause)
			err = errPanic
		}
		r.Close()
	}()
	if err := w.start(r.Bytes); err != nil || r.Stream == nil {
		return err
	}
	if body, direct := r.Stream.(io.WriterTo); direct && r.Length > 0 {
		if _, err := body.WriteTo(w); err != nil {
			return err
		}
		return w.end("")
	}

	size := pieceSize(r.Length)
	buffer := f.opts.Buffers.Get(size)
	defer f.opts.Buffers.Put(buffer)
	piece, sent := buffer.Bytes[:size], int64(0)
	for {
		n, err := r.Stream.Read(piece)
		sent += int64(n)
		if r.Length != message.UnknownLength && sent > r.Length {
			return errWrongLength
		}
		if n > 0 {
			if _, err := w.Write(piece[:n]); err != nil {
				return err
			}
		}
		switch {
		case err == nil:
		case !errors.Is(err, io.EOF):
			return err
		case sent < r.Length:
			return errWrongLength
		default:
			return w.end(r.Stream.Trailer())
		}
	}
}

// pieceSize returns how much of a body of this length to read at a time.
func pieceSize(length int64) int {
	const most = 32 << 10
	if length == message.UnknownLength {
		return most
	}
	return int(min(length+1, most))
}

// tunnel sends the head of a 101, and then copies both ways until either side ends.
// from reads the client, starting with what its server has buffered.
func tunnel(client *socket.Conn, from io.Reader, head []byte, origin message.Body) {
	toOrigin, ok := origin.(io.Writer)
	if !ok || client.Send(head, nil) != nil {
		return
	}
	sent := make(chan struct{})
	go func() {
		defer close(sent)
		_, _ = io.Copy(toOrigin, from) // however it ends, the tunnel does
		_ = origin.Close()
	}()
	_, _ = io.Copy(client, origin)
	_, _ = client.Close(), origin.Close()
	<-sent
}
