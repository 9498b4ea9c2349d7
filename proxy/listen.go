package proxy

import (
	"errors"
	"io"
	"net"

	"github.com/cairnproxy/cairn/config"
	"github.com/cairnproxy/cairn/internal/base/netaddr"
)

// Listeners are the ports of a node. Any may be nil.
type Listeners struct {
	Plain net.Listener // for clients of plain HTTP
	TLS   net.Listener // a plain TCP listener, on which the node speaks TLS
	Admin net.Listener // for the admin API
	// QUIC is a UDP socket for HTTP/3. If the HTTP3 setting is on and this is nil, [Node.Serve]
	// opens one at the address of TLS.
	QUIC net.PacketConn
}

// Listen opens the listeners that cfg names, for [Node.Serve]. Calling it before
// [New] finds a taken port before the node has shown itself to its fleet.
func Listen(cfg config.Config) (l Listeners, err error) {
	open := func(listener *net.Listener, flag, address string) {
		if err == nil && address != "" && address != config.Off {
			*listener, err = netaddr.Listen(flag, address)
		}
	}
	cfg = withDerivedDefaults(cfg, false)
	secureFlag, secure := "--tls-listen", cfg.TLSListen
	if len(cfg.TLSCert)+len(cfg.ACME.Hosts) > 0 && secure == "" {
		secureFlag, secure = "--listen", cfg.Listen
	} else {
		open(&l.Plain, "--listen", cfg.Listen)
	}
	if err == nil && cfg.HTTP3 {
		l.TLS, l.QUIC, err = netaddr.ListenBoth(secureFlag, secure)
	} else {
		open(&l.TLS, secureFlag, secure)
	}
	open(&l.Admin, "--admin", cfg.Admin)
	if err != nil {
		l.Close()
		return Listeners{}, err
	}
	return l, nil
}

// Close closes the listeners that are still open.
func (l Listeners) Close() (err error) {
	for _, listener := range []io.Closer{l.Plain, l.TLS, l.Admin, l.QUIC} {
		if listener == nil {
			continue
		}
		if closeErr := listener.Close(); !errors.Is(closeErr, net.ErrClosed) {
			err = errors.Join(err, closeErr)
		}
	}
	return err
}
