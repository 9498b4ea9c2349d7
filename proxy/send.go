package proxy

import (
	"context"
	"errors"
	"io"
	"net"
	"strconv"

	"github.com/cairnproxy/cairn/internal/frontend/socket"
	"github.com/cairnproxy/cairn/internal/http/message"
)

// send writes a response in HTTP/1.x. A body that fails is never given its end.
func send(to socket.Sender, head []byte, resp *message.Response, chunked bool) error {
	if body, direct := resp.Stream.(io.WriterTo); direct && resp.Length > 0 {
		if err := to.Send(head, nil); err != nil {
			return err
		}
		_, err := body.WriteTo(to)
		return err
	}
	if err := to.Send(head, resp.Bytes); err != nil || resp.Stream == nil {
		return err
	}
	const crlf = "\r\n"
	buf, sent := make([]byte, pieceFor(resp.Length)+len(crlf)), int64(0)
	for {
		n, err := resp.Stream.Read(buf[:len(buf)-len(crlf)])
		if sent += int64(n); resp.Length != message.UnknownLength && sent > resp.Length {
			return errWrongLength
		}
		size, piece := head[:0], buf[:n]
		if chunked && n > 0 {
			size, piece = append(strconv.AppendInt(size, int64(n), 16), crlf...), append(piece, crlf...)
		}
		if n > 0 {
			if err := to.Send(size, piece); err != nil {
				return err
			}
		}
		switch {
		case err == nil:
		case !errors.Is(err, io.EOF):
			return err
		case chunked:
			return to.Send(nil, []byte("0"+crlf+resp.Stream.Trailer()+crlf))
		case sent < resp.Length:
			return errWrongLength
		default:
			return nil
		}
	}
}

var errWrongLength = errors.New("the body is not of the length announced")

// pieceFor returns how much of a body of this length to read at a time.
func pieceFor(length int64) int {
	const most = 32 << 10
	if length == message.UnknownLength {
		return most
	}
	return int(min(length+1, most))
}

// tunnel sends the head of a 101, and then copies both ways until either side ends.
// from reads the client, starting with what its server has buffered.
func tunnel(client net.Conn, from io.Reader, to socket.Sender, head []byte, origin message.Body) {
	toOrigin, ok := origin.(io.Writer)
	if !ok || to.Send(head, nil) != nil {
		return
	}
	sent := make(chan struct{})
	go func() {
		defer close(sent)
		_, _ = io.Copy(toOrigin, from) // however it ends, the tunnel does
		_ = origin.Close()
	}()
	_, _ = io.Copy(to, origin)
	_, _ = client.Close(), origin.Close()
	<-sent
}

// whileOpen runs f as the node's work, and closes conn if the node closes first.
func (n *Node) whileOpen(conn io.Closer, f func()) {
	if n.tasks.Enter() {
		defer n.tasks.Leave()
		defer context.AfterFunc(n.tasks.Context(), func() { _ = conn.Close() })()
		f()
	}
}
