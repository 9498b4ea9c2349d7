package proxy

import (
	"context"
	"crypto/tls"
	"errors"
	"log/slog"
	"net"
	"net/http"
	"sync"
	"time"

	"github.com/cairnproxy/cairn/config"
	"github.com/cairnproxy/cairn/internal/base/netaddr"
	"github.com/cairnproxy/cairn/internal/base/tasks"
	"github.com/cairnproxy/cairn/internal/fleet/cluster"
)

// Listeners are the ports of a node. Any may be nil.
type Listeners struct {
	Plain net.Listener // for clients of plain HTTP
	TLS   net.Listener // a plain TCP listener, on which the node speaks TLS
	Admin net.Listener // for the admin API
}

// Listen opens the listeners that cfg names, for [Node.Serve]. Calling it before
// [New] finds a taken port before the node has shown itself to its fleet.
func Listen(cfg config.Config) (l Listeners, err error) {
	open := func(listener *net.Listener, flag, address string) {
		if err == nil && address != "" && address != config.Off {
			*listener, err = netaddr.Listen(flag, address)
		}
	}
	if len(cfg.TLSCert) > 0 && cfg.TLSListen == "" {
		open(&l.TLS, "--listen", cfg.Listen)
	} else {
		open(&l.Plain, "--listen", cfg.Listen)
		open(&l.TLS, "--tls-listen", cfg.TLSListen)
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
	for _, listener := range []net.Listener{l.Plain, l.TLS, l.Admin} {
		if listener == nil {
			continue
		}
		if closeErr := listener.Close(); !errors.Is(closeErr, net.ErrClosed) {
			err = errors.Join(err, closeErr)
		}
	}
	return err
}

// Run is [Node.Serve] on the configured addresses.
func (n *Node) Run(ctx context.Context) error {
	listeners, err := Listen(n.cfg)
	if err != nil {
		return errors.Join(err, n.Close())
	}
	return n.Serve(ctx, listeners)
}

// Serve answers clients and the admin API. When ctx ends it drains the node, lets
// requests finish, and returns nil. It closes the listeners and the node, whatever it
// returns.
func (n *Node) Serve(ctx context.Context, l Listeners) (err error) {
	clients := n.frontend.NewServer()
	admin := &http.Server{
		ReadHeaderTimeout: n.cfg.HeaderTimeout,
		IdleTimeout:       n.cfg.IdleTimeout,
		MaxHeaderBytes:    2 * int(n.cfg.MaxHeaderSize+n.cfg.MaxTargetSize),
		ErrorLog:          slog.NewLogLogger(n.opts.Logger.Handler(), slog.LevelDebug),

		DisableGeneralOptionsHandler: true,
	}

	var serving sync.WaitGroup
	ended := make(chan struct{}, 3)
	serve := func(listener net.Listener, run func()) {
		if listener != nil {
			serving.Go(func() {
				run()
				ended <- struct{}{}
			})
		}
	}
	serve(l.Plain, func() { clients.Serve(l.Plain) })
	serve(l.TLS, func() { clients.ServeTLS(l.TLS, &tls.Config{GetCertificate: n.certificates.choose}) })
	serve(l.Admin, func() {
		admin.Handler = n.inspector.Handler(!netaddr.Of(l.Admin.Addr()).Addr().IsLoopback())
		_ = admin.Serve(l.Admin) // it ends only when the listener does
	})

	grace := n.cfg.DrainTimeout
	select {
	case <-ctx.Done():
	case <-ended:
		err = net.ErrClosed
	case err = <-n.cluster.Fleet().Failed():
		err, grace = cluster.Explain(err), 0
	case <-n.tasks.Context().Done():
		grace = 0
	}

	stopping, cancel := context.WithTimeout(context.WithoutCancel(ctx), grace)
	defer cancel()
	if grace > 0 {
		began := time.Now()
		n.Drain(stopping)
		tasks.Sleep(stopping, n.cfg.DrainDelay-time.Since(began))
	}
	Listeners{Plain: l.Plain, TLS: l.TLS}.Close()
	clients.Shutdown(stopping)
	if grace > 0 {
		n.Drain(stopping) // what the last requests have fetched
	}

	cancel()
	err = errors.Join(err, n.Close(), admin.Close())
	clients.Close()
	l.Close()
	serving.Wait()
	return err
}
