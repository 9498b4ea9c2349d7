package proxy

import (
	"context"
	"io"
	"net"
	"net/http"
	"net/http/httputil"
	"time"

	"github.com/cairnproxy/cairn/internal/message"
)

// takeOver takes the connection from fasthttp, for the responses that it cannot
// write: a switch of protocols, a body of unknown length for HTTP/1.0, and one that
// begins while the upload goes on. The connection ends with the response.
func (x *fastExchange) takeOver(a *answer) {
	n, resp, conn := x.node, a.Response, x.ctx.Conn()
	upload, watch := x.upload, x.watch
	switched := resp.Status == http.StatusSwitchingProtocols
	chunked := resp.Length == message.UnknownLength && resp.Stream != nil && x.protocol != "1.0" && !switched

	head := string(x.head)
	if !switched {
		head += "Connection: close\r\n"
	}
	if chunked {
		head += "Transfer-Encoding: chunked\r\n"
	}
	head += "\r\n"

	// Told that the connection closes, fasthttp keeps off the upload.
	x.ctx.SetConnectionClose()
	x.ctx.HijackSetNoResponse(true)
	x.ctx.Hijack(func(buffered net.Conn) {
		defer watch.stop()
		defer upload.stop()
		defer resp.Close()
		n.whileOpen(conn, func() {
			w := stallWriter{conn, conn.SetWriteDeadline, n.cfg.StallTimeout}
			if _, err := io.WriteString(w, head); err != nil {
				return
			}
			if switched {
				tunnel(conn, buffered, resp.Stream, n.cfg.StallTimeout)
				return
			}
			if writeBody(w, &resp, chunked) != nil {
				reset(conn)
				return
			}
			upload.stop()
			linger(conn)
		})
	})
}

func writeBody(w io.Writer, resp *message.Response, chunked bool) error {
	if !chunked {
		_, err := io.Copy(w, resp.Reader())
		return err
	}
	chunks := httputil.NewChunkedWriter(w)
	if _, err := io.Copy(chunks, resp.Stream); err != nil {
		return err
	}
	if err := chunks.Close(); err != nil {
		return err
	}
	_, err := io.WriteString(w, string(resp.Stream.Trailer())+"\r\n")
	return err
}

// whileOpen runs f as the node's work, and closes conn if the node closes first.
func (n *Node) whileOpen(conn io.Closer, f func()) {
	if !n.tasks.Enter() {
		return
	}
	defer n.tasks.Leave()
	defer context.AfterFunc(n.tasks.Context(), func() { _ = conn.Close() })()
	n.takenOver.Add(1)
	defer n.takenOver.Add(-1)
	f()
}

// tunnel copies both ways until either side ends. in reads from client, after
// what its server has buffered.
func tunnel(client net.Conn, in io.Reader, origin message.Body, stall time.Duration) {
	toOrigin, ok := origin.(io.Writer)
	if !ok {
		return
	}
	sent := make(chan struct{})
	go func() {
		defer close(sent)
		_, _ = io.Copy(toOrigin, in) // however it ends, the tunnel does
		_ = origin.Close()
	}()
	_, _ = io.Copy(stallWriter{client, client.SetWriteDeadline, stall}, origin)
	_ = client.Close()
	_ = origin.Close()
	<-sent
}
