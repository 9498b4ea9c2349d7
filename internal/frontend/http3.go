package frontend

import (
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"github.com/quic-go/quic-go"
	"github.com/quic-go/quic-go/http3"
	"golang.org/x/net/http/httpguts"
	"golang.org/x/time/rate"

	"github.com/cairnproxy/cairn/internal/base/tasks"
	"github.com/cairnproxy/cairn/internal/http/message"
)

// http3Server serves clients over QUIC, through the front end of net/http.
type http3Server struct {
	frontend  *Frontend
	transport *quic.Transport
	listener  *quic.Listener
	server    *http3.Server
	requests  atomic.Int64
}

var errTooManyConnections = errors.New("max-connections is reached")

// ListenHTTP3 readies a socket for [Server.ServeHTTP3], and has the TLS port announce it. It must
// come before [Server.ServeTLS]. resetKey lets clients of an earlier process learn that that has gone.
func (s *Server) ListenHTTP3(conn net.PacketConn, config *tls.Config, resetKey [32]byte) (err error) {
	opts := &s.frontend.opts
	// Beyond this rate a client must show that its address is its own, which costs it a round trip.
	unverified := rate.NewLimiter(200, 500)
	h := &http3Server{}
	h.transport = &quic.Transport{
		Conn: conn, StatelessResetKey: (*quic.StatelessResetKey)(&resetKey), ConnContext: s.admitQUIC,
		VerifySourceAddress: func(net.Addr) bool { return !unverified.Allow() },
	}
	h.server = &http3.Server{
		Handler: h, MaxHeaderBytes: 2 * (opts.MaxHeaderSize + opts.MaxTargetSize), // as it counts, each field takes 32 bytes more
		ReadHeaderTimeout: opts.HeaderTimeout, IdleTimeout: opts.IdleTimeout,
	}
	// This listener takes no request before the handshake is over, so none can be replayed.
	h.listener, err = h.transport.Listen(http3.ConfigureTLSConfig(config), &quic.Config{
		HandshakeIdleTimeout: opts.HeaderTimeout / 2, // the whole may take twice this
		MaxIncomingStreams:   250,
		// An origin may take longer than QUIC lets a connection be silent.
		KeepAlivePeriod:            15 * time.Second,
		InitialStreamReceiveWindow: 64 << 10, MaxStreamReceiveWindow: 1 << 20,
		InitialConnectionReceiveWindow: 1 << 20, MaxConnectionReceiveWindow: 2 << 20,
	})
	if err != nil {
		return err
	}
	s.http3 = h
	if address, ok := conn.LocalAddr().(*net.UDPAddr); ok {
		s.secureHandler = newAnnouncer(s.frontend.handler, uint16(address.Port))
	}
	h.frontend = New(s.secureHandler, *opts) // which also renews the announcement before it lapses
	return nil
}

// ServeHTTP3 accepts connections until the server is shut down.
func (s *Server) ServeHTTP3() { _ = s.http3.server.ServeListener(s.http3.listener) }

// admitQUIC counts a connection against the limit until its context ends.
func (s *Server) admitQUIC(ctx context.Context, _ *quic.ClientInfo) (context.Context, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.hasRoom() {
		return nil, errTooManyConnections
	}
	s.quicClients++
	context.AfterFunc(ctx, func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.quicClients--
	})
	return ctx, nil
}

// shutDown sends GOAWAY, and waits for the clients to close. Since not all do, it stops waiting
// once no request has been under way for as long as the last packets may need.
func (h *http3Server) shutDown(ctx context.Context) {
	const flushTime = 2 * time.Second
	ctx, cancel := context.WithCancel(ctx)
	var watching sync.WaitGroup
	watching.Go(func() {
		defer cancel()
		for busy := time.Now(); time.Since(busy) < flushTime && tasks.Sleep(ctx, 10*time.Millisecond); {
			if h.requests.Load() > 0 {
				busy = time.Now()
			}
		}
	})
	_ = h.server.Shutdown(ctx) // after an error it has closed the connections
	cancel()
	watching.Wait()
}

func (h *http3Server) close() { _, _ = h.server.Close(), h.transport.Close() }

// ServeHTTP makes up for the ways in which quic-go's requests and responses differ from net/http's.
func (h *http3Server) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	h.requests.Add(1)
	defer h.requests.Add(-1)
	f, control := h.frontend, http.NewResponseController(w)
	if r.Method == http.MethodConnect && message.SameName(r.Proto, "websocket") {
		f.serveWebSocket(w, r)
		return
	}

	if r.ContentLength != 0 && r.ContentLength <= f.opts.MaxUploadSize() && httpguts.HeaderValuesContainsToken(r.Header["Expect"], "100-continue") {
		w.WriteHeader(http.StatusContinue)
	}
	if r.ContentLength < 0 && !message.OneOf(r.Method, http.MethodPost, http.MethodPut, http.MethodPatch) {
		_ = control.SetReadDeadline(time.Now().Add(f.opts.HeaderTimeout)) // a failure shows in the read
		findBody(r)
	}
	f.ServeHTTP(w, r)

	// What quic-go has held back is sent after the handler, to a client that may never take it.
	_ = control.SetWriteDeadline(time.Now().Add(f.opts.StallTimeout))
	if r.Method == http.MethodHead {
		_ = control.Flush() // or it would make up a length of 0
	}
}

// findBody tells a request with no body from one with no length. Only the end of its stream shows that.
func findBody(r *http.Request) {
	var first [1]byte
	n, err := io.ReadFull(r.Body, first[:])
	switch {
	case errors.Is(err, io.EOF):
		r.ContentLength = 0
	case err != nil:
		panic(http.ErrAbortHandler)
	default:
		r.Body = io.NopCloser(io.MultiReader(bytes.NewReader(first[:n]), r.Body))
	}
}
