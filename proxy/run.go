package proxy

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"net"
	"net/http"
	"sync"
	"time"

	"github.com/cairnproxy/cairn/internal/base/netaddr"
	"github.com/cairnproxy/cairn/internal/base/tasks"
	"github.com/cairnproxy/cairn/internal/fleet/cluster"
	"github.com/cairnproxy/cairn/internal/frontend"
)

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
	if err := n.prepareTLS(clients, &l); err != nil {
		clients.Close()
		return errors.Join(err, n.Close(), l.Close())
	}
	admin := &http.Server{
		ReadHeaderTimeout: n.cfg.HeaderTimeout,
		IdleTimeout:       n.cfg.IdleTimeout,
		MaxHeaderBytes:    2 * int(n.cfg.MaxHeaderSize+n.cfg.MaxTargetSize),
		ErrorLog:          slog.NewLogLogger(n.opts.Logger.Handler(), slog.LevelDebug),

		DisableGeneralOptionsHandler: true,
	}

	var serving sync.WaitGroup
	ended := make(chan struct{}, 4)
	serve := func(listener io.Closer, run func()) {
		if listener != nil {
			serving.Go(func() {
				run()
				ended <- struct{}{}
			})
		}
	}
	serve(l.Plain, func() { clients.Serve(l.Plain) })
	serve(l.TLS, func() { clients.ServeTLS(l.TLS, n.certificates.Config()) })
	serve(l.QUIC, clients.ServeHTTP3)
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

// prepareTLS starts what needs the address of the TLS port: HTTP/3 and ACME.
func (n *Node) prepareTLS(clients *frontend.Server, l *Listeners) (err error) {
	if n.cfg.HTTP3 && l.QUIC == nil && l.TLS != nil {
		l.QUIC, err = netaddr.ListenUDP("--tls-listen", l.TLS)
	}
	if err == nil && l.QUIC != nil {
		err = clients.ListenHTTP3(l.QUIC, n.certificates.Config(), n.certificates.ResetKey(n.Name()+l.QUIC.LocalAddr().String()))
	}
	if err != nil || l.TLS == nil {
		return err
	}
	secure := netaddr.Of(l.TLS.Addr())
	n.certificates.FollowFiles(n.tasks, n.opts.Logger)
	n.routes.SetTLSPort(secure.Port())
	if n.certificates.ACME != nil {
		n.certificates.ACME.Start(secure, l.Plain != nil)
	}
	return nil
}
