package main

import (
	"context"
	"log/slog"
	"net"

	"github.com/cairnproxy/cairn/config"
	"github.com/cairnproxy/cairn/internal/memlimit"
	"github.com/cairnproxy/cairn/internal/tasks"
	"github.com/cairnproxy/cairn/proxy"
)

type serveCommand struct {
	config.Config
	LogLevel slog.Level `placeholder:"LEVEL" help:"debug, info, warn or error."`
}

func (c *serveCommand) Run(ctx context.Context, term *console) error {
	logger := slog.New(slog.NewTextHandler(term.err, &slog.HandlerOptions{Level: c.LogLevel}))

	background := tasks.NewGroup()
	defer background.Close()
	background.Go(func(ctx context.Context) { memlimit.Hold(ctx, int64(c.Memory)) })

	clients, admin, err := proxy.Listen(c.Config)
	if err != nil {
		return err
	}
	node, err := proxy.New(c.Config, proxy.WithLogger(logger))
	if err != nil {
		closeAll(clients, admin)
		return err
	}
	logger.Info("serving", "name", node.Name(), "origin", c.Origin, "listen", clients.Addr(), "admin", addressOf(admin), "memory", c.Memory)
	context.AfterFunc(ctx, func() { logger.Info("stopping; a second signal stops at once") })
	return node.Serve(ctx, clients, admin)
}

func addressOf(listener net.Listener) string {
	if listener == nil {
		return config.Off
	}
	return listener.Addr().String()
}

func closeAll(listeners ...net.Listener) {
	for _, listener := range listeners {
		if listener != nil {
			_ = listener.Close() // something else has gone wrong, and is reported
		}
	}
}
