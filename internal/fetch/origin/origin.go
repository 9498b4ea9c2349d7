// Package origin sends requests to origin servers as they are, adding and rewriting nothing.
// HTTP/1.1 runs on the caller's goroutine, over a pool of plain connections. HTTP/2, and the
// transport of an embedding program, go through net/http.
package origin

import (
	"context"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"net/http"
	"time"

	"golang.org/x/net/http/httpguts"

	"github.com/cairnproxy/cairn/internal/base/socket"
	"github.com/cairnproxy/cairn/internal/http/message"
)

// The ways in which a request can fail, besides a broken response.
var (
	ErrUnreachable = errors.New("cannot connect to the origin")
	ErrTimeout     = errors.New("the origin took too long")
	ErrUpload      = errors.New("the client's upload failed")
)

var (
	// errUnsent marks a failure after which the origin cannot have acted, and the upload is unread.
	errUnsent = errors.New("the origin did not take the request")
	// errUnanswered marks a connection that ended before any of the response.
	errUnanswered = errors.New("the origin gave no response")

	errTooManyInterim = errors.New("the origin sent too many interim responses")
)

// maxInterim is how many 1xx responses may come before the final one.
const maxInterim = 64

// transport is one way to an origin: a connection, or a RoundTripper.
type transport interface {
	// Do is like client.Do, but makes only one attempt.
	Do(ctx context.Context, req *message.Request, interim message.Interim) (message.Response, error)
}

// Options say how to connect to an origin, and how long to wait for it.
type Options struct {
	ConnectTimeout time.Duration
	HeaderTimeout  time.Duration // from the end of the request to the response's header
	StallTimeout   time.Duration // for a body that makes no progress, either way
	IdleTimeout    time.Duration
	MaxHeaderSize  int64
	RootCAs        *x509.CertPool // nil for the system's

	// Either of these, if set, takes the place of the network.
	Local     *Local
	Transport http.RoundTripper
	Relay     Relay // may be nil

	Buffers *socket.Buffers
	// OnRepeat is called before a request that an origin may have seen is sent again.
	OnRepeat func()
}

// Relay reaches origins by way of another machine.
type Relay interface {
	// Dial returns nil if the origin is to be dialled from here.
	Dial(ctx context.Context, to Address) net.Conn
	// Closing reports whether its connections should not be used again.
	Closing() bool
}

// Dial connects to an origin, beneath any TLS.
func Dial(ctx context.Context, to Address, timeout time.Duration) (net.Conn, error) {
	network, place := "unix", to.Socket
	if place == "" {
		network, place = "tcp", to.hostPort()
	}
	conn, err := (&net.Dialer{Timeout: timeout}).DialContext(ctx, network, place)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrUnreachable, err)
	}
	return conn, nil
}

// isRepeatable reports whether a request may be sent again though the origin may have seen it.
func isRepeatable(req *message.Request) bool {
	switch req.Method {
	case http.MethodGet, http.MethodHead, http.MethodOptions, http.MethodTrace:
		return req.Body == nil
	}
	return false
}

// authenticatesConnection reports whether a request has credentials of NTLM or Negotiate.
func authenticatesConnection(req *message.Request) bool {
	for credentials, rest, found := req.Header.Cut("Authorization"); found; credentials, rest, found = rest.Cut("Authorization") {
		if message.AuthenticatesConnection(credentials) {
			return true
		}
	}
	return false
}

// withOneEncoding joins the lines of Content-Encoding, because fasthttp and many clients read only
// one.
func withOneEncoding(h message.Header) message.Header {
	if _, rest, found := h.Cut("Content-Encoding"); found && rest.Has("Content-Encoding") {
		return h.Set("Content-Encoding", h.Joined("Content-Encoding"))
	}
	return h
}

// forwardableTrailer returns the fields of a request's trailer that an origin may be sent.
func forwardableTrailer(upload message.Body) message.Header {
	return upload.Trailer().EndToEnd().Filter(func(name string) bool {
		return !message.IsForwarding(name) && httpguts.ValidTrailerHeader(name)
	})
}
