package proxy

import (
	"fmt"

	"github.com/cairnproxy/cairn/config"
	"github.com/cairnproxy/cairn/internal/base/netaddr"
	"github.com/cairnproxy/cairn/internal/cache"
	"github.com/cairnproxy/cairn/internal/fetch"
	"github.com/cairnproxy/cairn/internal/fetch/origin"
	"github.com/cairnproxy/cairn/internal/fleet/acme"
	"github.com/cairnproxy/cairn/internal/fleet/cluster"
	"github.com/cairnproxy/cairn/internal/fleet/rebalance"
	"github.com/cairnproxy/cairn/internal/fleet/strategy"
	"github.com/cairnproxy/cairn/internal/frontend"
	"github.com/cairnproxy/cairn/internal/observe/accesslog"
	"github.com/cairnproxy/cairn/internal/observe/hottest"
	"github.com/cairnproxy/cairn/internal/observe/inspect"
	"github.com/cairnproxy/cairn/internal/observe/tail"
	"github.com/cairnproxy/cairn/internal/observe/tracing"
	"github.com/cairnproxy/cairn/internal/pipeline"
	"github.com/cairnproxy/cairn/internal/route"
)

// build makes the parts from the bottom up, and joins the fleet.
func (n *Node) build() error {
	for _, step := range []func() error{
		n.cfg.Validate,
		func() error { return readAdminToken(&n.cfg) },
		n.openAccessLog,
		n.openPurgeLog,
		n.openCluster,
		n.openACME,
		n.openRoutes,
		n.openStore,
		n.buildRequestPath,
		n.registerMetrics,
		n.join,
	} {
		if err := step(); err != nil {
			return err
		}
	}
	return nil
}

// onClose has f called when the node closes.
func (n *Node) onClose(f func()) {
	n.closers = append(n.closers, func() error {
		f()
		return nil
	})
}

func (n *Node) openAccessLog() (err error) {
	if n.cfg.AccessLog == "" || n.cfg.AccessLog == config.Off {
		return nil
	}
	n.accessLog, err = accesslog.Open(n.cfg.AccessLog, n.cfg.AccessLogFormat, n.counters.AccessLogLost, n.opts.Logger)
	if err != nil {
		return &config.Error{Key: "access-log", Err: err}
	}
	n.closers = append(n.closers, n.accessLog.Close)
	return nil
}

func (n *Node) openCluster() (err error) {
	cfg := &n.cfg
	n.cluster, err = cluster.New(cluster.Options{
		Name: cfg.Name, Cluster: cfg.Cluster, Weight: cfg.Weight,
		Site: cfg.Site, Links: cfg.Link, Gateway: cfg.Gateway, HasDisk: cfg.Disk != "",
		InFleet: cfg.InFleet(), Gossip: cfg.Gossip, Advertise: cfg.Advertise, Peer: cfg.Peer, Seeds: cfg.Join,
		Secret: secretOf(cfg), PeerTimeout: cfg.PeerTimeout,
		Dial: n.opts.DialPeer, FixedGraph: n.opts.Graph, Now: n.opts.Now, Tasks: n.tasks, Logger: n.opts.Logger,
	})
	if err == nil && n.opts.Opened != nil {
		n.opts.Opened(n.cluster.Fleet())
	}
	return err
}

func (n *Node) openACME() (err error) {
	if len(n.cfg.ACME.Hosts) == 0 {
		return nil
	}
	n.certificates.ACME, err = acme.New(acme.Options{Settings: n.cfg.ACME, Settle: n.opts.OrderAfter, Cluster: n.cluster, Tasks: n.tasks, Logger: n.opts.Logger})
	if err == nil {
		n.onClose(n.certificates.ACME.Close)
	}
	return err
}

func (n *Node) openRoutes() error {
	opts := route.Options{
		FleetID: n.cluster.ID(), Alone: !n.cfg.InFleet(), Node: n.Name(), Machine: n.cluster.Machine(),
		StallTimeout: n.cfg.StallTimeout, MaxHeaderSize: int64(n.cfg.MaxHeaderSize),
		Relay: n.cluster.Relay(), Resolve: n.opts.Resolve, Transport: n.opts.Transport, Buffers: &n.buffers, Counters: n.counters, Logger: n.opts.Logger,
	}
	opts.TrustedProxies, _ = netaddr.ParseNetworks(n.cfg.TrustedProxies) // valid
	if n.opts.Handler != nil {
		opts.Local = origin.NewLocal(n.opts.Handler, n.opts.Logger)
		n.closers = append(n.closers, opts.Local.Close)
	}
	n.routes = route.NewTable(opts)
	n.onClose(n.routes.Close)
	return n.load(&n.cfg)
}

// buildRequestPath makes the parts that a request passes, from the origin's side to the client's.
func (n *Node) buildRequestPath() error {
	cfg, now, logger := &n.cfg, n.opts.Now, n.opts.Logger
	tracer := tracing.New(n.opts.Tracer, n.Name())
	fetcher := fetch.New(fetch.Options{
		Store: n.store, HasDisk: n.purges.Dir != nil,
		MaxObjectSize: int64(cfg.MaxObjectSize), SegmentThreshold: int64(cfg.SegmentThreshold), MaxTags: cfg.MaxTags, Tagger: cfg.TagHeaders,
		Counters: n.counters, Tracer: tracer, Now: now,
	})
	router := strategy.New(n.cluster.Site(), strategy.Options{
		Strategy: cfg.Strategy, Notify: cfg.Notify, OriginPenalty: cfg.OriginPenalty, Shield: true, Seed: n.opts.Seed, Now: now,
	})
	n.cache = cache.New(cache.Options{
		Store: n.store, Purges: n.purges.Log, Purger: n.purger, Fetcher: fetcher, Routes: n.routes,
		Advisor: n.advisor, Cluster: n.cluster, Placement: n.opts.Placement, Router: router,
		MaxObjectSize: int64(cfg.MaxObjectSize), MaxWaiters: cfg.MaxWaiters,
		OnMisplaced: func() { n.mover.NoteMisplaced() },
		Now:         now, RealClock: n.opts.RealClock, Counters: n.counters, Tracer: tracer, Tasks: n.tasks, Logger: logger,
	})
	n.mover = rebalance.New(rebalance.Options{
		Store: n.store, Cache: n.cache, Cluster: n.cluster, Purger: n.purger, Settle: n.opts.Settle,
		Now: now, Counters: n.counters, Tasks: n.tasks, Logger: logger,
	})

	tracker, tap := hottest.Start(n.tasks), new(tail.Tap)
	purgeFrom, _ := netaddr.ParseNetworks(cfg.PurgeFrom)     // valid, or else off
	balancers, _ := netaddr.ParseNetworks(cfg.ProxyProtocol) // valid
	var challenges pipeline.ChallengeSolver
	if n.certificates.ACME != nil {
		challenges = n.certificates.ACME.AnswerChallenge
	}
	handler := pipeline.New(pipeline.Options{
		Routes: n.routes, Cache: n.cache, Fetcher: fetcher, Purger: n.purger, Challenges: challenges,
		MaxTargetSize: int(cfg.MaxTargetSize), MaxHeaderSize: int(cfg.MaxHeaderSize), Tagger: cfg.TagHeaders,
		MaxTags: cfg.MaxTags, PurgeFrom: purgeFrom, ReadAheadBytes: int64(cfg.Memory / 8), PageBytes: int64(cfg.Memory / 8),
		Counters: n.counters, Hottest: tracker, Advisor: n.advisor, Tap: tap, AccessLog: n.accessLog, Tracer: tracer,
		Now: now, Tasks: n.tasks, Logger: logger,
	})
	n.frontend = frontend.New(handler, frontend.Options{
		Node: n.Name(), Draining: n.cluster.Draining,
		MaxHeaderSize: int(cfg.MaxHeaderSize), MaxTargetSize: int(cfg.MaxTargetSize), MaxUploadSize: n.routes.LargestUpload, MaxConnections: cfg.MaxConnections,
		HeaderTimeout: cfg.HeaderTimeout, IdleTimeout: cfg.IdleTimeout, StallTimeout: cfg.StallTimeout,
		H2C: cfg.H2C, ProxyProtocol: balancers, Tracer: tracer, Buffers: &n.buffers, Tasks: n.tasks, Logger: logger,
	})
	n.inspector = inspect.New(inspect.Options{
		Store: n.store, Purges: n.purges.Log, Purger: n.purger, Cache: n.cache, Routes: n.routes, Cluster: n.cluster,
		Counters: n.counters, Hottest: tracker, Advisor: n.advisor, Tap: tap, Certificates: &n.certificates,
		Handler: handler, Tagger: cfg.TagHeaders, Tasks: n.tasks,
		Memory: int64(cfg.Memory), Ready: n.Ready, Now: now, AdminToken: cfg.AdminToken, Pprof: cfg.Pprof,
	})
	return nil
}

func (n *Node) registerMetrics() error {
	registerer, collector := n.opts.Registerer, n.inspector.Collector()
	if registerer == nil {
		return nil
	}
	if err := registerer.Register(collector); err != nil {
		return fmt.Errorf("cannot register the metrics of node %s: %w", n.Name(), err)
	}
	n.onClose(func() { registerer.Unregister(collector) })
	return nil
}

func (n *Node) join() error {
	if !n.cfg.InFleet() {
		return nil
	}
	n.mover.Start()
	if err := n.cluster.Join(n.answerPeer); err != nil {
		return err
	}
	n.purger.Replicate()
	rebalance.FollowHealth(n.cluster, n.routes, n.tasks, n.opts.Logger)
	return nil
}
