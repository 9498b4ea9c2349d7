package origin

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"net"
	"net/http"
	"time"
)

const (
	maxIdleConnections = 1024
	idleLifetime       = 60 * time.Second
)

// Options say how patient to be with an origin, and whom to trust.
type Options struct {
	ConnectTimeout time.Duration
	HeaderTimeout  time.Duration // from the end of the request to the response's header
	StallTimeout   time.Duration // for a body that makes no progress, either way
	MaxHeaderSize  int64
	RootCAs        *x509.CertPool // nil for the system's
}

func newTransport(address Address, opts Options) *http.Transport {
	dialer := &net.Dialer{Timeout: opts.ConnectTimeout}
	return &http.Transport{
		DialContext: func(ctx context.Context, network, hostPort string) (net.Conn, error) {
			if address.Socket != "" {
				network, hostPort = "unix", address.Socket
			}
			conn, err := dialer.DialContext(ctx, network, hostPort)
			if err != nil {
				return nil, fmt.Errorf("%w: %w", ErrUnreachable, err)
			}
			return stallConn{conn, opts.StallTimeout}, nil
		},
		TLSClientConfig:        &tls.Config{RootCAs: opts.RootCAs},
		TLSHandshakeTimeout:    opts.ConnectTimeout,
		ForceAttemptHTTP2:      true,
		DisableCompression:     true, // or it would ask for gzip, and undo it
		MaxIdleConnsPerHost:    maxIdleConnections,
		IdleConnTimeout:        idleLifetime,
		ResponseHeaderTimeout:  opts.HeaderTimeout,
		MaxResponseHeaderBytes: opts.MaxHeaderSize,
	}
}

// stallConn ends an upload that the origin has stopped reading.
type stallConn struct {
	net.Conn
	timeout time.Duration
}

func (c stallConn) Write(p []byte) (int, error) {
	if err := c.SetWriteDeadline(time.Now().Add(c.timeout)); err != nil {
		return 0, err
	}
	return c.Conn.Write(p)
}
