package main

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"os"
	"runtime"
	"sync/atomic"
	"time"

	"github.com/alecthomas/kong"
	"golang.org/x/sync/errgroup"

	"github.com/cairnproxy/cairn/cooperation"
	"github.com/cairnproxy/cairn/eviction"
	"github.com/cairnproxy/cairn/internal/fleet/strategy"
	"github.com/cairnproxy/cairn/internal/offline/sim"
	"github.com/cairnproxy/cairn/internal/offline/trace"
)

type simulateCommand struct {
	Topology     string   `env:"-" group:"Network" default:"tree:15" placeholder:"FILE" help:"GraphML, GML, a Rocketfuel map, a list of links, or one of line:N, tree:N and random:N. Default: ${default}."`
	Gateway      []string `env:"-" group:"Network" placeholder:"ID" help:"The sites that reach the origin, by ID or label. The default is the first that has a link."`
	Scatter      bool     `env:"-" group:"Network" help:"Give each object an origin of its own, behind one of the gateways. Without --gateway, every site is one."`
	OriginHops   int      `env:"-" group:"Network" default:"1" placeholder:"0|1" help:"How far the origin is behind a gateway. At 0 it is in the gateway's site. Default: ${default}."`
	Contract     int      `env:"-" group:"Network" placeholder:"N" help:"Remove the first N sites that lie between just two others, and link those two instead."`
	Edge         []string `env:"-" group:"Network" placeholder:"ID" xor:"clients" help:"The sites that have clients, by ID or label. The default is all."`
	Core         []string `env:"-" group:"Network" placeholder:"ID" xor:"clients" help:"Or the sites that have none. They still cache and forward."`
	CacheObjects []int    `env:"-" group:"Network" default:"128" placeholder:"N" help:"How many objects each site can hold. Default: ${default}."`

	Strategy      []cooperation.Strategy `env:"-" group:"Caching" default:"nearest" placeholder:"NAME" help:"Any of ${strategies}. Default: ${default}."`
	Policy        []eviction.Policy      `env:"-" group:"Caching" placeholder:"NAME" help:"Any of ${policies}. The default is that of the strategy's paper."`
	Notify        cooperation.Notify     `env:"-" group:"Caching" placeholder:"none|all|requester" help:"Which sites tell their neighbours of a copy, under lth-s and lth-m."`
	OriginPenalty int                    `env:"-" group:"Caching" placeholder:"HOPS" help:"How much further than the origin nearest goes for a copy."`
	Shield        bool                   `env:"-" group:"Caching" help:"Under nearest, a gateway also keeps what it fetches for others, as a live one does."`

	Objects  int            `env:"-" group:"Traffic" default:"12800" placeholder:"N" help:"How many objects there are. Default: ${default}."`
	Zipf     float64        `env:"-" group:"Traffic" default:"1" placeholder:"A" help:"The exponent of their popularity. Default: ${default}."`
	Trace    string         `env:"-" group:"Traffic" placeholder:"FILE" help:"Take the objects from a trace or an access log instead, as replay does."`
	Column   []columnChoice `env:"-" group:"Traffic" placeholder:"ROLE=NAME" help:"The columns to take from the trace, as in replay."`
	Requests *int64         `env:"-" group:"Traffic" placeholder:"N" help:"How many requests to make, with the warm-up. The default is 10,000 for each site that has clients, or the whole trace."`
	Warmup   *int64         `env:"-" group:"Traffic" placeholder:"N" help:"How many of them are not counted. The default is a fifth."`
	Rate     float64        `env:"-" group:"Traffic" default:"1" placeholder:"N" help:"Requests a second at each site that has clients. Summaries are sent once a second. Default: ${default}."`
	Seed     uint64         `env:"-" group:"Traffic" placeholder:"N" help:"Equal seeds give equal runs."`

	By   []breakdown `env:"-" placeholder:"site|popularity|time" help:"Also break each result down by any of these."`
	JSON bool        `env:"-" name:"json" help:"Print JSON: an object for one run, an array for several."`
	Plot string      `env:"-" placeholder:"FILE.svg" help:"Also draw the mean hops against the size of the caches."`
}

func (*simulateCommand) Help() string {
	return `Examples:

    cairn simulate --strategy nearest,lce,hash
    cairn simulate --topology random:40 --strategy nearest,middle --cache-objects 32,128,512 --plot hops.svg
    cairn simulate --topology sites.graphml --gateway Tokyo --trace access.log.gz
    cairn simulate --topology tree:7 --core 0,1,2 --by site,popularity`
}

// workload is the requests of each run.
type workload struct {
	objects       func() (_ iter.Seq[uint64], failed func() error)
	count, warmUp int64
	trace         *loaded // nil if the requests are made up
}

func (c *simulateCommand) Run(ctx context.Context, term *console, line *kong.Context) error {
	if err := c.check(line); err != nil {
		return err
	}
	c.warnOfIgnored(term, line)
	network, err := c.network(term)
	if err != nil {
		return err
	}
	t := workload{count: 10_000 * int64(len(network.edge)), objects: func() (iter.Seq[uint64], func() error) {
		return sim.Zipf(c.Objects, c.Zipf, c.Seed), func() error { return nil }
	}}
	if c.Trace != "" {
		spool, err := trace.NewSpool()
		if err != nil {
			return err
		}
		defer spool.Close()
		t, err = c.traced(ctx, term, spool)
		if err != nil {
			return err
		}
	} else if c.Requests != nil {
		t.count = *c.Requests
	}
	t.warmUp = t.count / 5
	if c.Warmup != nil {
		t.warmUp = *c.Warmup
	}
	if t.warmUp < 0 || t.warmUp >= t.count {
		return usageError(fmt.Sprintf("--warmup is part of the %d requests, so it must be from 0 to %d", t.count, t.count-1))
	}

	runs, err := c.runAll(ctx, term, network, t)
	if err != nil {
		return err
	}
	if err := c.print(term, c.describe(network), t.trace, runs); err != nil || c.Plot == "" {
		return err
	}
	return os.WriteFile(c.Plot, c.chart(runs).SVG(), 0o666)
}

func (c *simulateCommand) traced(ctx context.Context, term *console, spool *trace.Spool) (workload, error) {
	loaded := &loaded{Spool: spool}
	if err := (&replayCommand{Traces: []string{c.Trace}, Column: c.Column, Plot: c.Plot}).load(ctx, term, loaded); err != nil {
		return workload{}, err
	}
	t := workload{trace: loaded, count: loaded.total, objects: func() (iter.Seq[uint64], func() error) {
		requests, failed := spool.Requests()
		return func(yield func(uint64) bool) {
			for r := range requests {
				if !yield(r.Key) {
					return
				}
			}
		}, failed
	}}
	if c.Requests != nil {
		t.count = min(t.count, *c.Requests)
	}
	return t, nil
}

// combinations returns every combination of the strategies, policies and sizes.
func (c *simulateCommand) combinations(network simulatedNetwork) (all []sim.Options) {
	gap := time.Duration(float64(time.Second) / c.Rate / float64(len(network.edge)))
	for _, s := range c.Strategy {
		policies := c.Policy
		if len(policies) == 0 {
			policies = []eviction.Policy{strategy.PolicyOf(s)}
		}
		rules := strategy.Options{Strategy: s, Notify: c.Notify, OriginPenalty: c.OriginPenalty, Shield: c.Shield, Seed: c.Seed}
		for _, policy := range policies {
			for _, size := range c.CacheObjects {
				all = append(all, sim.Options{Graph: network.graph, Strategy: rules, Policy: policy, Capacity: size, Gap: gap, Scatter: c.Scatter})
			}
		}
	}
	return all
}

func (c *simulateCommand) runAll(ctx context.Context, term *console, network simulatedNetwork, t workload) ([]simulation, error) {
	combinations := c.combinations(network)
	runs := make([]simulation, len(combinations))
	var done atomic.Int64
	defer showProgress(term.err, func() string {
		return fmt.Sprintf("simulated %d%%", 100*done.Load()/(t.count*int64(len(runs))))
	})()

	var group errgroup.Group
	group.SetLimit(runtime.GOMAXPROCS(0))
	for i, opts := range combinations {
		group.Go(func() error {
			objects, failed := t.objects()
			runs[i] = c.report(network.source, opts, sim.Run(opts, sim.Workload{
				Objects: counted(ctx, objects, t.count, &done), Requests: t.count, WarmUp: t.warmUp,
				Edge: network.edge, Ranking: c.ranking(),
			}))
			return errors.Join(failed(), ctx.Err())
		})
	}
	return runs, group.Wait()
}
