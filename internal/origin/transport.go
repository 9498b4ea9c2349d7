package origin

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"net/http"
	"syscall"
	"time"

	"github.com/cairnproxy/cairn/internal/stall"
)

const maxIdleConnections = 1024

// Options say how patient to be with an origin, and whom to trust.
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
}

func newTransport(address Address, opts Options) *http.Transport {
	dialer := &net.Dialer{Timeout: opts.ConnectTimeout}
	return &http.Transport{
		DialContext: func(ctx context.Context, network, hostPort string) (net.Conn, error) {
			if opts.Local != nil {
				return stall.Conn{Conn: opts.Local.dial(), Timeout: opts.StallTimeout}, nil
			}
			if address.Socket != "" {
				network, hostPort = "unix", address.Socket
			}
			socket, err := dialer.DialContext(ctx, network, hostPort)
			if err != nil {
				return nil, fmt.Errorf("%w: %w", ErrUnreachable, err)
			}
			return conn{stall.Conn{Conn: socket, Timeout: opts.StallTimeout}}, nil
		},
		TLSClientConfig:        &tls.Config{RootCAs: opts.RootCAs},
		TLSHandshakeTimeout:    opts.ConnectTimeout,
		ForceAttemptHTTP2:      true,
		DisableCompression:     true, // or it would ask for gzip, and undo it
		MaxIdleConnsPerHost:    maxIdleConnections,
		IdleConnTimeout:        opts.IdleTimeout,
		ResponseHeaderTimeout:  opts.HeaderTimeout,
		MaxResponseHeaderBytes: opts.MaxHeaderSize,
	}
}

// earlyAnswerWait is how long a failed write is kept from net/http.
const earlyAnswerWait = 200 * time.Millisecond

// conn is a connection to the origin. One that refuses an upload may answer and
// hang up without reading it, and net/http would report the failed write in place
// of that answer if it heard of the write first.
type conn struct{ stall.Conn }

func (c conn) Write(p []byte) (int, error) {
	n, err := c.Conn.Write(p)
	if errors.Is(err, syscall.EPIPE) || errors.Is(err, syscall.ECONNRESET) {
		time.Sleep(earlyAnswerWait)
	}
	return n, err
}
