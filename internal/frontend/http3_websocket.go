package frontend

import (
	"crypto/rand"
	"encoding/base64"
	"io"
	"net/http"
	"sync"
	"time"

	"github.com/cairnproxy/cairn/internal/http/exchange"
	"github.com/cairnproxy/cairn/internal/http/message"
)

// serveWebSocket takes an extended CONNECT (RFC 9220), which quic-go always announces, to the origin
// as an upgrade of HTTP/1.1.
func (f *Frontend) serveWebSocket(w http.ResponseWriter, r *http.Request) {
	x := &stdExchange{frontend: f, w: w, r: r, control: http.NewResponseController(w), ctx: r.Context()}
	q := readStdRequest(r)
	q.Method, q.Client = http.MethodGet, x
	q.Header = q.Header.Set("Sec-WebSocket-Key", base64.StdEncoding.EncodeToString([]byte(rand.Text()[:16]))) +
		message.Line("Connection", "Upgrade") + message.Line("Upgrade", "websocket")
	response := f.handler.Serve(q)
	defer response.Close()

	origin := response.Stream
	toOrigin, switched := origin.(io.Writer)
	if response.Status != http.StatusSwitchingProtocols || !switched {
		if response.Status < http.StatusMultipleChoices { // which here would mean that the socket is open
			response.Close()
			response = exchange.OriginBroken.Response()
		}
		x.respond(&response)
		return
	}
	message.Header(f.appendFields(nil, &response)).Without("Connection", "Upgrade", "Sec-WebSocket-Accept").AddTo(w.Header())
	w.Header()["Content-Type"] = nil
	w.WriteHeader(http.StatusOK)
	if x.control.Flush() != nil {
		return
	}
	f.whileOpen(origin, func() {
		var sending sync.WaitGroup
		sending.Go(func() {
			_, _ = io.Copy(toOrigin, r.Body) // however it ends, the tunnel does
			_ = origin.Close()
		})
		_, _ = io.Copy(stdWriter{x, http.StatusOK, true}, origin)
		_, _ = x.control.SetReadDeadline(time.Now()), origin.Close()
		sending.Wait()
	})
}
