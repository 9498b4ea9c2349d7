// Package proxy is Cairn as a library: a caching reverse proxy that forms a fleet
// with others of its kind.
//
// Make a [Node] with [New]. Then either let it listen with [Node.Run], or mount it
// in a server of your own: it is a [net/http.Handler], and [Node.Handler] suits
// fasthttp. Any number of nodes can live in one process.
package proxy

import (
	"context"
	"errors"
	"net/http"
	"slices"
	"sync"

	"github.com/valyala/fasthttp"

	"github.com/cairnproxy/cairn/config"
	"github.com/cairnproxy/cairn/cooperation"
	"github.com/cairnproxy/cairn/internal/base/socket"
	"github.com/cairnproxy/cairn/internal/base/tasks"
	"github.com/cairnproxy/cairn/internal/cache"
	"github.com/cairnproxy/cairn/internal/fleet/cluster"
	"github.com/cairnproxy/cairn/internal/fleet/invalidation"
	"github.com/cairnproxy/cairn/internal/fleet/rebalance"
	"github.com/cairnproxy/cairn/internal/frontend"
	"github.com/cairnproxy/cairn/internal/frontend/certs"
	"github.com/cairnproxy/cairn/internal/nodeopts"
	"github.com/cairnproxy/cairn/internal/observe/accesslog"
	"github.com/cairnproxy/cairn/internal/observe/advice"
	"github.com/cairnproxy/cairn/internal/observe/inspect"
	"github.com/cairnproxy/cairn/internal/observe/stats"
	"github.com/cairnproxy/cairn/internal/route"
	"github.com/cairnproxy/cairn/internal/store"
)

// Node is one cache. It is safe for concurrent use.
type Node struct {
	cfg      config.Config
	opts     nodeopts.Options
	tasks    *tasks.Group
	counters *stats.Counters
	buffers  socket.Buffers

	// The parts, in the order in which they are built. docs/architecture.md has a diagram.
	accessLog *accesslog.Log // nil if there is none
	purges    invalidation.Storage
	cluster   *cluster.Cluster
	routes    *route.Table
	advisor   *advice.Advisor
	store     *store.Store
	purger    *invalidation.Purger
	cache     *cache.Cache
	mover     *rebalance.Mover
	frontend  *frontend.Frontend
	inspector *inspect.Inspector

	certificates certs.Set
	reloading    sync.Mutex

	// closers release what the parts hold, in the reverse order, once their work has ended.
	closers []func() error
	close   func() error
}

// New starts a node. If cfg describes a fleet, the node listens for its peers and
// tries to join them before New returns. The caller must call [Node.Close].
func New(cfg config.Config, options ...Option) (*Node, error) {
	n := &Node{opts: applyOptions(options), tasks: tasks.NewGroup(), counters: stats.New()}
	n.close = sync.OnceValue(n.shutDown)
	n.cfg = withDerivedDefaults(cfg, n.opts.Handler != nil)
	if err := n.build(); err != nil {
		_ = n.Close() // the first error is the one to report
		return nil, err
	}
	return n, nil
}

// Name returns the name of this node within its fleet.
func (n *Node) Name() string { return n.cluster.Name() }

// Members returns the nodes of the fleet by name, this one among them. A member with a disk stays
// listed while it is absent, for 30 days or until it is forgotten through the admin API.
func (n *Node) Members() []cooperation.Member { return n.purger.Members() }

// Ready reports whether the node has joined its fleet, knows what its peers hold,
// and is not stopping. A node that is not ready still answers requests.
func (n *Node) Ready() bool {
	return n.tasks.Context().Err() == nil && n.cluster.Fleet().Ready() && n.purger.Ready()
}

// ServeHTTP makes the node an [http.Handler], for a net/http server of your own.
func (n *Node) ServeHTTP(w http.ResponseWriter, r *http.Request) { n.frontend.ServeHTTP(w, r) }

// Handler returns the node as a handler for a fasthttp server of your own. It takes a request
// as the middleware before it has left it, and keeps the response fields which that has set.
//
// The server's defaults change proxied traffic. Set NoDefaultDate,
// NoDefaultContentType, NoDefaultServerHeader, DisablePreParseMultipartForm and
// StreamRequestBody, and a ReadBufferSize as large as the largest header.
func (n *Node) Handler() fasthttp.RequestHandler { return n.frontend.FastHTTP }

// AdminHandler returns the admin API and the dashboard, to mount in a server of your
// own, under a prefix if that is stripped. Without an AdminToken, it serves clients that
// are not on loopback only the health checks and the metrics.
func (n *Node) AdminHandler() http.Handler { return n.inspector.Handler(false) }

// Drain readies the node to stop without the origin or a client noticing. It stops
// being ready, goes off the ring, and hands its objects to their new owners, the
// most valuable first, until ctx ends. It still answers requests, and takes part in
// purges, until [Node.Close] has it leave the fleet.
//
// [Node.Run] and [Node.Serve] call it themselves.
func (n *Node) Drain(ctx context.Context) {
	n.mover.Drain(ctx)
	n.purger.Flush(ctx)
}

// Close stops the node at once: it ends fetches and closes its sockets, and waits
// for its goroutines. Peers see it as failed unless it was drained first.
func (n *Node) Close() error { return n.close() }

func (n *Node) shutDown() (err error) {
	if n.cluster != nil {
		err = n.cluster.Leave()
		// Peers must see their transfers break, and not fail, because then they resume them.
		n.cluster.HangUp()
	}
	n.tasks.Close()
	if n.cluster != nil {
		err = errors.Join(err, n.cluster.Close()) // which waits for the peers' requests
	}
	for _, release := range slices.Backward(n.closers) {
		err = errors.Join(err, release())
	}
	return err
}
