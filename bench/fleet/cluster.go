//go:build linux

package main

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/cairnproxy/cairn/bench/internal/proc"
	"github.com/cairnproxy/cairn/config"
)

// drainDelay leaves time for several health checks.
const drainDelay = time.Second

// A cluster starts nodes, and balances load over those that are ready.
type cluster struct {
	binary, dir string
	origin      string
	network     network
	transport   http.RoundTripper
	token       string
	memory      config.Size
	diskSize    config.Size // zero for no disks
	certificate string      // empty for no TLS

	watchers sync.WaitGroup

	mu    sync.Mutex
	nodes []*node // the latest life of each
	turn  int
}

func (c *cluster) secretFile() string { return filepath.Join(c.dir, "secret") }
func (c *cluster) tokenFile() string  { return filepath.Join(c.dir, "token") }

func (c *cluster) writeCredentials() error {
	c.token = rand.Text()
	return errors.Join(
		os.MkdirAll(c.dir, 0o700),
		os.WriteFile(c.secretFile(), []byte(rand.Text()+rand.Text()), 0o600),
		os.WriteFile(c.tokenFile(), []byte(c.token), 0o600),
	)
}

// all returns the nodes in the order of their first start, stopped ones too.
func (c *cluster) all() []*node {
	c.mu.Lock()
	defer c.mu.Unlock()
	return slices.Clone(c.nodes)
}

// pick returns the next node in service, or nil if there is none.
func (c *cluster) pick() *node {
	c.mu.Lock()
	defer c.mu.Unlock()
	for range c.nodes {
		c.turn++
		if n := c.nodes[c.turn%len(c.nodes)]; n.inService() {
			return n
		}
	}
	return nil
}

// add starts more nodes at once. Each gets load as soon as it is ready.
func (c *cluster) add(ctx context.Context, count int) error {
	var starting errgroup.Group
	for range count {
		h, err := c.network.newHost()
		if err != nil {
			return errors.Join(err, starting.Wait())
		}
		n, err := c.launch(ctx, len(c.all()), h)
		if err != nil {
			return errors.Join(err, starting.Wait())
		}
		starting.Go(func() error { return admit(ctx, n) })
	}
	return starting.Wait()
}

// restart stops a node in good order, and starts it again.
func (c *cluster) restart(ctx context.Context, index int) error {
	if err := c.all()[index].terminate(ctx); err != nil {
		return err
	}
	return c.revive(ctx, index)
}

// revive starts a node that has ended, with the same name and addresses.
func (c *cluster) revive(ctx context.Context, index int) error {
	n, err := c.launch(ctx, index, c.all()[index].host)
	if err != nil {
		return err
	}
	return admit(ctx, n)
}

func (c *cluster) launch(ctx context.Context, index int, h host) (*node, error) {
	n := &node{host: h, name: fmt.Sprint("node", index+1), api: adminAPI{c.transport, h.admin, c.token}}
	n.logPath = filepath.Join(c.dir, n.name+".log")
	argv := []string{
		c.binary, "serve", "--origin", "http://" + c.origin, "--name", n.name, "--memory", c.memory.String(),
		"--listen", h.listen, "--admin", h.admin, "--gossip", h.gossip,
		"--secret-file", c.secretFile(), "--admin-token-file", c.tokenFile(), "--drain-delay", drainDelay.String(),
	}
	if c.diskSize > 0 {
		argv = append(argv, "--disk", filepath.Join(c.dir, n.name), "--disk-size", c.diskSize.String())
	}
	if c.certificate != "" {
		argv = append(argv, "--tls-listen", h.tls, "--tls-cert", c.certificate, "--tls-key", c.certificate)
	}
	var seeds []string
	for _, other := range c.all() {
		if other.name != n.name {
			seeds = append(seeds, other.gossip)
		}
	}
	if seeds != nil {
		argv = append(argv, "--join", strings.Join(seeds, ","))
	}
	err := h.enter(func() (err error) {
		n.Process, err = proc.Start(n.logPath, argv)
		return err
	})
	if err != nil {
		return nil, err
	}
	c.watchers.Go(func() { n.watch(ctx) })

	c.mu.Lock()
	defer c.mu.Unlock()
	if index == len(c.nodes) {
		c.nodes = append(c.nodes, n)
	} else {
		c.nodes[index] = n
	}
	return n, nil
}

func admit(ctx context.Context, n *node) error {
	_, err := until(ctx, func() error {
		if n.dead() {
			return nil // no use waiting
		}
		return n.api.ready(ctx)
	})
	if err == nil && n.dead() {
		err = errors.New("it has exited")
	}
	if err != nil {
		return n.Explain(fmt.Errorf("starting %s: %w", n.name, err))
	}
	n.healthy.Store(true)
	return nil
}

// unplannedExits counts the nodes that have ended though no drill ended them. The
// load would only go round them.
func (c *cluster) unplannedExits() (count int) {
	for _, n := range c.all() {
		if n.dead() && !n.dismissed.Load() {
			count++
		}
	}
	return count
}

func (c *cluster) close() {
	for _, n := range c.all() {
		n.Kill()
	}
	c.watchers.Wait()
}
