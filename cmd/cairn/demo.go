package main

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"slices"
	"strconv"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/cairnproxy/cairn/config"
	"github.com/cairnproxy/cairn/internal/base/tasks"
	"github.com/cairnproxy/cairn/proxy"
)

// The demo's usual ports. Each node has one for clients, and the next for admin.
const (
	demoOriginPort = 8000
	demoFirstPort  = 8080
	demoPortStep   = 10
)

type demoCommand struct {
	Traffic bool `env:"-" help:"Make traffic for the dashboard to show."`
}

type demoNode struct {
	*proxy.Node
	url, adminURL string
}

func (c *demoCommand) Run(ctx context.Context, term *console) (err error) {
	ctx, stop := context.WithCancel(ctx)
	group, ctx := errgroup.WithContext(ctx)
	defer func() {
		stop()
		err = errors.Join(err, group.Wait())
	}()

	listener, err := listenNear(demoOriginPort)
	if err != nil {
		return err
	}
	origin := &http.Server{Handler: demoOrigin(term.out), ReadHeaderTimeout: time.Minute}
	context.AfterFunc(ctx, func() { _ = origin.Close() })
	group.Go(func() error {
		if err := origin.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
			return err
		}
		return nil
	})

	cfg := config.Default()
	cfg.Origin, cfg.Memory = "http://"+listener.Addr().String(), 64*config.MiB
	cfg.Gossip, cfg.Secret = "127.0.0.1:0", rand.Text()
	cfg.DrainTimeout = 0 // all stop together, so there is nobody to hand over to
	var nodes []demoNode
	for i, name := range []string{"a", "b", "c"} {
		cfg.Name = name
		node, err := startDemoNode(ctx, group, cfg, demoFirstPort+i*demoPortStep)
		if err != nil {
			return err
		}
		nodes = append(nodes, node)
		cfg.Join = []string{nodes[0].Members()[0].Gossip.String()}
	}

	for slices.ContainsFunc(nodes, func(n demoNode) bool { return !n.Ready() || len(n.Members()) < len(nodes) }) {
		if !tasks.Sleep(ctx, 20*time.Millisecond) {
			return nil
		}
	}
	c.printGuide(term, cfg.Origin, nodes)
	if c.Traffic {
		makeTraffic(ctx, nodes)
	}
	<-ctx.Done()
	return nil
}

func startDemoNode(ctx context.Context, group *errgroup.Group, cfg config.Config, port int) (demoNode, error) {
	clients, err := listenNear(port)
	if err != nil {
		return demoNode{}, err
	}
	admin, err := listenNear(port + 1)
	if err != nil {
		proxy.Listeners{Plain: clients}.Close()
		return demoNode{}, err
	}
	node, err := proxy.New(cfg, proxy.WithLogger(slog.New(slog.DiscardHandler)))
	if err != nil {
		proxy.Listeners{Plain: clients, Admin: admin}.Close()
		return demoNode{}, err
	}
	group.Go(func() error { return node.Serve(ctx, proxy.Listeners{Plain: clients, Admin: admin}) })
	return demoNode{node, "http://" + clients.Addr().String(), "http://" + admin.Addr().String()}, nil
}

// listenNear listens on a loopback port, or on a free one if that is taken.
func listenNear(port int) (net.Listener, error) {
	if listener, err := net.Listen("tcp", "127.0.0.1:"+strconv.Itoa(port)); err == nil {
		return listener, nil
	}
	return net.Listen("tcp", "127.0.0.1:0")
}

func (c *demoCommand) printGuide(term *console, origin string, nodes []demoNode) {
	fmt.Fprintf(term.out, "Three Cairn nodes now share one cache, in front of a sample origin.\n\n  origin     %s\n", origin)
	for _, n := range nodes {
		fmt.Fprintf(term.out, "  node %s     %s  (admin %s)\n", n.Name(), n.url, n.adminURL)
	}
	fmt.Fprintf(term.out, "  dashboard  %s/\n", nodes[0].adminURL)
	traffic := "To see the dashboard at work, start the demo with --traffic."
	if c.Traffic {
		traffic = fmt.Sprintf("About %d requests a second for %s keep the dashboard busy, and are not\nlogged here. Try purging the tag \"img\" there. To see why some of them reach the origin:\n\n  go run ./cmd/cairn advise --admin %s", trafficRate, shopHost, nodes[0].adminURL)
	}
	fmt.Fprintf(term.out, `
In another terminal, ask one node and then the others. Cache-Status shows an origin
fetch (fwd=uri-miss) and then hits, and the origin logs one request here.

  curl -i %[1]s/hello
  curl -i %[2]s/hello
  curl -i %[3]s/hello

This page takes five seconds. Ask two nodes at once: both stream the same fetch.

  curl -sN %[1]s/slow & curl -sN %[2]s/slow; wait

The fleet, and each node's share of the ring:

  curl %[4]s/v1/members

%[5]s

Ctrl-C stops the demo.

`, nodes[0].url, nodes[1].url, nodes[2].url, nodes[0].adminURL, traffic)
}
