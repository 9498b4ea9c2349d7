package proxy

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"net/http"
	"sync"
	"time"

	"github.com/cairnproxy/cairn/config"
	"github.com/cairnproxy/cairn/internal/netaddr"
	"github.com/cairnproxy/cairn/internal/tasks"
)

// Run listens on the configured Listen and Admin addresses, and is then [Node.Serve].
func (n *Node) Run(ctx context.Context) error {
	clients, admin, err := Listen(n.cfg)
	if err != nil {
		return err
	}
	return n.Serve(ctx, clients, admin)
}

// Listen opens the listeners that cfg names, for [Node.Serve]. admin is nil if
// that port is off. Calling it before [New] finds a taken port before the node has
// shown itself to its fleet.
func Listen(cfg config.Config) (clients, admin net.Listener, err error) {
	if clients, err = netaddr.Listen("--listen", cfg.Listen); err != nil || cfg.Admin == config.Off {
		return clients, nil, err
	}
	if admin, err = netaddr.Listen("--admin", cfg.Admin); err != nil {
		return nil, nil, errors.Join(err, clients.Close())
	}
	return clients, admin, nil
}

// Serve answers clients on one listener and the admin API on the other, which may
// be nil. When ctx ends it drains the node, lets requests finish, and returns nil.
// It closes the listeners and the node, whatever it returns.
func (n *Node) Serve(ctx context.Context, clients, admin net.Listener) (err error) {
	var serving sync.WaitGroup
	failed := make(chan error, 2)
	server := n.newServer()
	serving.Go(func() {
		server.Serve(clients)
		failed <- net.ErrClosed
	})
	back := &http.Server{
		Handler:           n.adminHandler(admin != nil && !netaddr.Of(admin.Addr()).Addr().IsLoopback()),
		ReadHeaderTimeout: n.cfg.HeaderTimeout,
		IdleTimeout:       n.cfg.IdleTimeout,
		ErrorLog:          slog.NewLogLogger(n.logger.Handler(), slog.LevelDebug),
	}
	if admin != nil {
		serving.Go(func() { failed <- back.Serve(admin) })
	}

	grace := n.cfg.DrainTimeout
	select {
	case <-ctx.Done():
	case err = <-failed:
	case err = <-n.fleet.Failed():
		err, grace = explainFleetError(err), 0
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
	_ = clients.Close() // it may be closed already
	server.Shutdown(stopping)
	if grace > 0 {
		n.Drain(stopping) // what the last requests have fetched
	}
	err = errors.Join(err, back.Close(), n.Close())
	server.Close()
	serving.Wait()
	return err
}
