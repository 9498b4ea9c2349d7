package origin

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"syscall"
	"time"

	"github.com/cairnproxy/cairn/internal/base/stall"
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
	Relay     Relay // may be nil
}

// Relay reaches origins by way of another machine.
type Relay interface {
	// Dial returns nil if the origin is to be dialled from here. A connection that it
	// returns sees to stalls at its other end.
	Dial(ctx context.Context, to Address) net.Conn
	// Closing reports whether its connections should not be used again.
	Closing() bool
}

// Dial connects to an origin, beneath any TLS.
func Dial(ctx context.Context, to Address, connectTimeout, stallTimeout time.Duration) (net.Conn, error) {
	network, place := "unix", to.Socket
	if place == "" {
		u := url.URL{Host: to.Host}
		network, place = "tcp", net.JoinHostPort(u.Hostname(), cmp.Or(u.Port(), map[string]string{"http": "80", "https": "443"}[to.Scheme]))
	}
	socket, err := (&net.Dialer{Timeout: connectTimeout}).DialContext(ctx, network, place)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrUnreachable, err)
	}
	return stall.Conn{Conn: socket, Timeout: stallTimeout}, nil
}

func newTransport(address Address, opts Options) *http.Transport {
	return &http.Transport{
		DialContext: func(ctx context.Context, _, _ string) (net.Conn, error) {
			if opts.Local != nil {
				return stall.Conn{Conn: opts.Local.dial(), Timeout: opts.StallTimeout}, nil
			}
			if opts.Relay != nil {
				if tunnel := opts.Relay.Dial(ctx, address); tunnel != nil {
					return conn{tunnel}, nil
				}
			}
			socket, err := Dial(ctx, address, opts.ConnectTimeout, opts.StallTimeout)
			if err != nil {
				return nil, err
			}
			return conn{socket}, nil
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
type conn struct{ net.Conn }

func (c conn) Write(p []byte) (int, error) {
	n, err := c.Conn.Write(p)
	if errors.Is(err, syscall.EPIPE) || errors.Is(err, syscall.ECONNRESET) {
		time.Sleep(earlyAnswerWait)
	}
	return n, err
}
