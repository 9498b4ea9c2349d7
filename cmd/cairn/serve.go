package main

import (
	"context"
	"io"
	"log"
	"log/slog"
	"net"
	"os"
	"os/signal"
	"syscall"

	"github.com/alecthomas/kong"

	"github.com/cairnproxy/cairn/config"
	"github.com/cairnproxy/cairn/internal/base/logqueue"
	"github.com/cairnproxy/cairn/internal/base/memlimit"
	"github.com/cairnproxy/cairn/internal/base/tasks"
	"github.com/cairnproxy/cairn/internal/nodeopts"
	"github.com/cairnproxy/cairn/proxy"
)

type serveCommand struct {
	Config string   `placeholder:"FILE" help:"A YAML file of these settings, and of routes. A flag beats the environment, which beats the file. SIGHUP reads it again."`
	Flags  settings `embed:""`
}

func (*serveCommand) Help() string {
	return `Examples:

    cairn serve --origin http://127.0.0.1:3000
    CAIRN_SECRET=... cairn serve --origin http://app:3000 --join cache.internal
    cairn serve --config /etc/cairn/cairn.yaml`
}

func (c *serveCommand) Run(ctx context.Context, term *console, line *kong.Context) error {
	hangUps := make(chan os.Signal, 1)
	signal.Notify(hangUps, syscall.SIGHUP)
	defer signal.Stop(hangUps)

	read := func() (config.Config, error) { return c.Flags.over(c.Config, line) }
	cfg, err := read()
	if err != nil {
		return err
	}
	// If the log's reader is slow or has gone, lines are dropped, so that neither a request nor the
	// process stops.
	signal.Ignore(syscall.SIGPIPE)
	lines := logqueue.Start(term.err, func(int, error) {})
	defer lines.Close()
	logger := newLogger(lines, cfg)
	// quic-go warns of small UDP buffers through the standard log.
	log.SetFlags(0)
	log.SetOutput(slog.NewLogLogger(logger.Handler(), slog.LevelWarn).Writer())
	if fits := memoryThatFits(); fits > 0 && cfg.Memory > fits {
		logger.Warn("the budget is too large for the memory limit, so the node may be killed as it fills", "memory", cfg.Memory.String(), "fits", fits.String())
	}
	background := tasks.NewGroup()
	defer background.Close()
	holdMemory := func(o *nodeopts.Options) {
		o.Overhead = func(usage func() memlimit.Usage) {
			background.Go(func(ctx context.Context) { memlimit.Hold(ctx, int64(cfg.Memory), usage) })
		}
	}

	ports, err := proxy.Listen(cfg)
	if err != nil {
		return err
	}
	node, err := proxy.New(cfg, proxy.WithLogger(logger), holdMemory)
	if err != nil {
		ports.Close()
		return err
	}
	logger.Info("serving", "name", node.Name(), "version", version(), "memory", cfg.Memory.String(),
		"listen", addressOf(ports.Plain), "tls", addressOf(ports.TLS), "admin", addressOf(ports.Admin))
	logOverheads(logger, cfg)
	context.AfterFunc(ctx, func() { logger.Info("stopping; a second signal stops at once") })
	background.Go(func(ctx context.Context) { reloadOn(ctx, hangUps, node, read, logger) })
	return node.Serve(ctx, ports)
}

func reloadOn(ctx context.Context, signals <-chan os.Signal, node *proxy.Node, read func() (config.Config, error), logger *slog.Logger) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-signals:
		}
		cfg, err := read()
		if err == nil {
			err = node.Reload(cfg)
		}
		if err != nil {
			logger.Error("not reloaded; nothing has changed", "cause", err)
		} else {
			logger.Info("reloaded")
		}
	}
}

func newLogger(to io.Writer, cfg config.Config) *slog.Logger {
	opts := &slog.HandlerOptions{Level: cfg.LogLevel}
	if cfg.LogFormat == config.JSON {
		return slog.New(slog.NewJSONHandler(to, opts))
	}
	return slog.New(slog.NewTextHandler(to, opts))
}

func addressOf(listener net.Listener) string {
	if listener == nil {
		return config.Off
	}
	return listener.Addr().String()
}
