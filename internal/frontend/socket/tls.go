package socket

import (
	"context"
	"crypto/tls"
	"errors"
	"io"
	"net"

	"github.com/cairnproxy/cairn/internal/base/stall"
)

// ServeTLS is Serve with TLS. A client that chooses HTTP/2 is passed to http2, which
// returns when it is done with the connection.
func (s *Server) ServeTLS(listener net.Listener, config *tls.Config, http2 func(*tls.Conn)) {
	config = config.Clone()
	config.NextProtos = []string{"h2", "http/1.1"}
	s.accept(listener, func(socket net.Conn) {
		secure := tls.Server(stall.Conn{Conn: socket, Timeout: s.opts.StallTimeout}, config)
		c := &Conn{Conn: secure, server: s, sender: NewSender(secure, s.opts.StallTimeout), secure: true}
		admitted := s.admit(c, func() {
			ctx, cancel := context.WithTimeout(context.Background(), s.opts.HeaderTimeout)
			defer cancel()
			switch err := secure.HandshakeContext(ctx); {
			case err != nil:
				s.opts.Logger.Debug("a TLS handshake failed", "client", socket.RemoteAddr(), "cause", err)
				if plain, ok := errors.AsType[tls.RecordHeaderError](err); ok && plain.Conn != nil {
					_, _ = io.WriteString(plain.Conn, "HTTP/1.0 400 Bad Request\r\n\r\ncairn: this port speaks https\n")
					Linger(socket)
				}
			case secure.ConnectionState().NegotiatedProtocol == "h2":
				http2(secure)
			default:
				s.serve(c)
			}
		})
		if !admitted { // there is no telling it why without a handshake
			_ = socket.Close()
		}
	})
}

// Secure reports whether the client speaks TLS.
func (c *Conn) Secure() bool { return c.secure }
