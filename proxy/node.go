// Package proxy is Cairn as a library: a caching reverse proxy that forms a fleet
// with others of its kind.
//
// Make a [Node] with [New]. Then either let it listen with [Node.Run], or mount it
// in a server of your own: it is an [net/http.Handler], and [Node.Handler] suits
// fasthttp. Any number of nodes can live in one process.
package proxy

import (
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"golang.org/x/time/rate"

	"github.com/cairnproxy/cairn/config"
	"github.com/cairnproxy/cairn/cooperation"
	"github.com/cairnproxy/cairn/eviction"
	"github.com/cairnproxy/cairn/internal/base/netaddr"
	"github.com/cairnproxy/cairn/internal/base/tasks"
	"github.com/cairnproxy/cairn/internal/cache/pending"
	"github.com/cairnproxy/cairn/internal/fetch/origin"
	"github.com/cairnproxy/cairn/internal/fleet/placement"
	"github.com/cairnproxy/cairn/internal/fleet/purge"
	"github.com/cairnproxy/cairn/internal/fleet/strategy"
	"github.com/cairnproxy/cairn/internal/nodeopts"
	"github.com/cairnproxy/cairn/internal/observe/accesslog"
	"github.com/cairnproxy/cairn/internal/observe/hottest"
	"github.com/cairnproxy/cairn/internal/store"
)

// Node is one cache. It is safe for concurrent use.
type Node struct {
	cfg       config.Config
	logger    *slog.Logger
	now       func() time.Time
	realTime  bool // now is time.Now
	placement placement.Rule
	router    *strategy.Router
	trusted   netaddr.Networks
	purgers   netaddr.Networks

	routes       atomic.Pointer[routes]
	certificates atomic.Pointer[[]tls.Certificate]
	reloading    sync.Mutex
	// Either of these, if set, is the way to the Origin setting.
	local     *origin.Local
	transport http.RoundTripper

	store   *store.Store
	pending *pending.Table[flightKey, outcome]
	marks   marks
	purges  *purge.Log
	loans   *loans

	counters   *counters
	hottest    *hottest.Tracker
	accessLog  *accesslog.Log // nil if there is none
	unregister func()

	site
	disk diskState
	room room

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
	opts := nodeopts.Options{Logger: slog.Default(), Seed: rand.Uint64(), Placement: placement.ByRing{}, PurgeLogSize: purge.DefaultSize, Settle: settleTime, AloneAfter: aloneAfter}
	for _, option := range options {
		option(&opts)
	}
	n := &Node{
		logger:     opts.Logger,
		now:        opts.Now,
		realTime:   opts.Now == nil,
		placement:  opts.Placement,
		transport:  opts.Transport,
		marks:      newMarks(),
		sweeper:    sweeper{wake: tasks.NewSignal()},
		rebalancer: rebalancer{settle: opts.Settle, wake: tasks.NewSignal()},
		counters:   newCounters(),
		unregister: func() {},
		tasks:      tasks.NewGroup(),
	}
	if n.realTime {
		n.now = time.Now
	}
	n.purges = n.newPurgeLog(opts)
	n.disk.wake, n.disk.log = tasks.NewSignal(), rate.Sometimes{First: 100, Interval: 10 * time.Second}
	n.hottest = n.trackHottest()
	n.bequest.done = map[*store.Object]bool{}
	n.close = sync.OnceValue(n.shutDown)
	n.exchanges.New = func() any { return &fastExchange{node: n, head: make([]byte, 0, 8<<10)} }
	defer func() {
		if err != nil {
			_ = n.Close() // the first error is the one to report
		}
	}()

	if opts.Handler != nil {
		n.local = origin.NewLocal(opts.Handler, n.logger)
	}
	cfg = n.complete(cfg)
	if err := cfg.Validate(); err != nil {
		return nil, err
	}
	n.cfg, n.loans, n.pending = cfg, newLoans(cfg.Memory), pending.NewTable[flightKey, outcome](cfg.MaxWaiters)
	n.router = strategy.New(n.ownSite(), strategy.Options{
		Strategy: cfg.Strategy, Notify: cfg.Notify, OriginPenalty: cfg.OriginPenalty, Shield: true, Seed: opts.Seed, Now: n.now,
	})
	n.room.limit = max(int64(cfg.Memory)/8/segmentSize, 1)
	n.trusted, _ = netaddr.ParseNetworks(cfg.TrustedProxies) // valid
	n.purgers, _ = netaddr.ParseNetworks(cfg.PurgeFrom)      // valid, or else off

	for _, step := range []func() error{
		func() error { return readAdminToken(&n.cfg) },
		n.openAccessLog,
		func() error { return n.openDisk(opts) },
		func() error { return n.openSite(opts) },
		func() error { return n.load(&n.cfg) },
		func() error { return n.openStore(opts) },
		func() error { return n.register(opts.Registerer) },
		n.joinSite,
	} {
		if err := step(); err != nil {
			return nil, err
		}
	}
	return n, nil
}

// complete fills in the settings whose defaults depend on others.
func (n *Node) complete(cfg config.Config) config.Config {
	cfg.MaxObjectSize = cmp.Or(cfg.MaxObjectSize, cfg.Memory/4)
	cfg.SegmentThreshold = max(cmp.Or(cfg.SegmentThreshold, min(4*config.MiB, cfg.MaxObjectSize)), segmentSize)
	if n.local != nil {
		cfg.Origin = cmp.Or(cfg.Origin, "http://localhost")
	}
	return cfg
}

func (n *Node) newPurgeLog(opts nodeopts.Options) *purge.Log {
	return purge.NewLog(purge.Options{Issuer: rand.Uint64, Size: opts.PurgeLogSize, Now: n.now, Applied: n.purged})
}

func (n *Node) register(registerer prometheus.Registerer) error {
	if registerer == nil {
		return nil
	}
	if err := registerer.Register(collector{n}); err != nil {
		return fmt.Errorf("cannot register the metrics of node %s: %w", n.Name(), err)
	}
	n.unregister = func() { registerer.Unregister(collector{n}) }
	return nil
}

func (n *Node) openStore(opts nodeopts.Options) (err error) {
	cfg := &n.cfg
	hot := n.hotBudget()
	var summary *cooperation.Summary
	if cfg.InFleet() {
		summary = n.fleet.Summary()
	}
	n.store, err = store.New(store.Options{
		Eviction:    eviction.Options{Budget: cmp.Or(opts.Budget, int64(cfg.Memory)-hot), Policy: cfg.Policy, Objective: cfg.Objective, Seed: opts.Seed},
		HotBudget:   hot,
		MaxVariants: cfg.MaxVariants,
		Summary:     summary,
		Disk:        n.diskOptions(),
		Purges:      n.purges,
	})
	if err == nil {
		n.tasks.Every(sweepInterval, n.sweeper.wake, n.sweep)
		n.startDisk(opts.AloneAfter)
	}
	return err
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
func (n *Node) Ready() bool {
	return n.tasks.Context().Err() == nil && n.fleet.Ready() && !n.store.DiskShut()
}

// Close stops the node at once: it ends fetches and closes its sockets, and waits
// for its goroutines. Peers see it as failed unless it was drained first.
func (n *Node) Close() error { return n.close() }

func (n *Node) shutDown() error {
	var err error
	if n.draining.Load() {
		err = n.fleet.Leave()
	}
	// Peers must see their transfers break, not fail: then they resume them.
	n.hangUpOnPeers()
	n.tasks.Close()
	err = errors.Join(err, n.closeSite())
	n.unregister()
	if routes := n.routes.Load(); routes != nil {
		routes.close()
	}
	if n.local != nil {
		err = errors.Join(err, n.local.Close())
	}
	if n.accessLog != nil {
		err = errors.Join(err, n.accessLog.Close())
	}
	if n.store != nil {
		n.store.Close()
	}
	if n.disk.dir != nil {
		err = errors.Join(err, n.disk.dir.Close())
	}
	return err
}
