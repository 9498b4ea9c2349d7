// Package proxy is Cairn as a library: a caching reverse proxy that forms a fleet
// with others of its kind.
//
// Make a [Node] with [New]. Then either let it listen with [Node.Run], or mount it
// in a server of your own: it is an [net/http.Handler], and [Node.Handler] suits
// fasthttp. Any number of nodes can live in one process.
package proxy

import (
	"errors"
	"log/slog"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cairnproxy/cairn/config"
	"github.com/cairnproxy/cairn/cooperation"
	"github.com/cairnproxy/cairn/eviction"
	"github.com/cairnproxy/cairn/internal/netaddr"
	"github.com/cairnproxy/cairn/internal/pending"
	"github.com/cairnproxy/cairn/internal/purge"
	"github.com/cairnproxy/cairn/internal/seam"
	"github.com/cairnproxy/cairn/internal/store"
	"github.com/cairnproxy/cairn/internal/tasks"
)

// Option changes how a [Node] fits into its program.
type Option func(*seam.Options)

// WithLogger sends the node's log to logger. The default is [slog.Default].
func WithLogger(logger *slog.Logger) Option { return func(o *seam.Options) { o.Logger = logger } }

// Node is one cache. It is safe for concurrent use.
type Node struct {
	cfg      config.Config
	logger   *slog.Logger
	now      func() time.Time
	strategy cooperation.Strategy
	trusted  netaddr.Networks
	purgers  netaddr.Networks
	route    *route

	store    *store.Store
	pending  *pending.Table[flightKey, outcome]
	marks    *marks
	purges   *purge.Log
	loans    *loans
	counters *counters
	site

	sweeper    sweeper
	rebalancer rebalancer
	bequest    struct {
		sync.Mutex
		done map[*store.Object]bool // handed over during the drain
	}

	exchanges sync.Pool
	draining  atomic.Bool
	tasks     *tasks.Group
	close     func() error
}

// New starts a node. If cfg describes a fleet, the node listens for its peers and
// tries to join them before New returns. The caller must call [Node.Close].
func New(cfg config.Config, options ...Option) (_ *Node, err error) {
	if err := cfg.Validate(); err != nil {
		return nil, err
	}
	opts := seam.Options{Logger: slog.Default(), Now: time.Now, Seed: rand.Uint64(), Strategy: cooperation.Nearest{}, PurgeLogSize: purge.DefaultSize, Settle: settleTime}
	for _, option := range options {
		option(&opts)
	}
	if cfg.MaxObjectSize == 0 {
		cfg.MaxObjectSize = cfg.Memory / 4
	}

	n := &Node{
		cfg:        cfg,
		logger:     opts.Logger,
		now:        opts.Now,
		strategy:   opts.Strategy,
		pending:    pending.NewTable[flightKey, outcome](cfg.MaxWaiters),
		marks:      newMarks(),
		loans:      newLoans(cfg.Memory),
		sweeper:    sweeper{wake: tasks.NewSignal()},
		rebalancer: rebalancer{settle: opts.Settle, wake: tasks.NewSignal()},
		counters:   newCounters(),
		tasks:      tasks.NewGroup(),
	}
	n.purges = purge.NewLog(purge.Options{Issuer: rand.Uint64, Size: opts.PurgeLogSize, Now: n.now, Applied: n.purged})
	n.bequest.done = map[*store.Object]bool{}
	n.close = sync.OnceValue(n.shutDown)
	n.exchanges.New = func() any { return &fastExchange{node: n, head: make([]byte, 0, 8<<10)} }
	defer func() {
		if err != nil {
			_ = n.Close() // the first error is the one to report
		}
	}()

	n.trusted, _ = netaddr.ParseNetworks(cfg.TrustedProxies) // valid
	n.purgers, _ = netaddr.ParseNetworks(cfg.PurgeFrom)      // valid, or else off
	if err := readAdminToken(&n.cfg); err != nil {
		return nil, err
	}
	if err := n.openSite(opts); err != nil {
		return nil, err
	}
	if n.route, err = newRoute(&n.cfg, n.fleetID); err != nil {
		return nil, err
	}
	hot := n.hotBudget()
	n.store, err = store.New(store.Options{
		Eviction:    eviction.Options{Budget: int64(cfg.Memory) - hot, Policy: cfg.Policy, Objective: cfg.Objective, Seed: opts.Seed},
		HotBudget:   hot,
		MaxVariants: cfg.MaxVariants,
		Summary:     n.fleet.Summary(),
		Purges:      n.purges,
	})
	if err != nil {
		return nil, err
	}
	n.tasks.Every(sweepInterval, n.sweeper.wake, n.sweep)
	if err := n.joinSite(); err != nil {
		return nil, err
	}
	return n, nil
}

// hotBudget is the memory for copies of objects that other nodes own.
func (n *Node) hotBudget() int64 {
	switch {
	case !n.cfg.InFleet():
		return 0
	case n.cfg.Weight == 0: // the rest is for bodies in flight, and for standing in
		return int64(n.cfg.Memory / 2)
	}
	return int64(n.cfg.Memory / 10)
}

// Name returns the name of this node within its fleet.
func (n *Node) Name() string { return n.fleet.Self() }

// Members returns the nodes of the fleet by name, this one among them.
func (n *Node) Members() []cooperation.Member { return n.fleet.Members() }

// Ready reports whether the node has joined its fleet, knows what its peers hold,
// and is not stopping. A node that is not ready still answers requests.
func (n *Node) Ready() bool { return n.tasks.Context().Err() == nil && n.fleet.Ready() }

// Close stops the node at once: it ends fetches and closes its sockets, and waits
// for its goroutines. Peers see it as failed unless it was drained first.
func (n *Node) Close() error { return n.close() }

func (n *Node) shutDown() error {
	var err error
	if n.draining.Load() {
		err = n.fleet.Leave()
	}
	// Peers must see their transfers break, not fail: then they resume them.
	err = errors.Join(err, n.closePeerPort())
	n.tasks.Close()
	err = errors.Join(err, n.closeSite())
	if n.route != nil {
		n.route.origin.Close()
	}
	if n.store != nil {
		n.store.Close()
	}
	return err
}
