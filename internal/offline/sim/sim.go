// Package sim is a network of caches in one process. Its sites run the strategies, the
// evictors and the summaries of a live node, and answer one request after another.
package sim

import (
	"time"

	"github.com/cairnproxy/cairn/cooperation"
	"github.com/cairnproxy/cairn/eviction"
	"github.com/cairnproxy/cairn/internal/fleet/strategy"
	"github.com/cairnproxy/cairn/internal/fleet/topology"
)

// summaryInterval is how often a site sends the changes to its summary, as a live node's
// peers pull them.
const summaryInterval = time.Second

// Options describe a network.
type Options struct {
	Graph    *topology.Graph
	Strategy strategy.Options // the network has its own clock
	Policy   eviction.Policy
	Capacity int // objects at each site
	// Gap is the time between two requests, over all sites.
	Gap time.Duration
	// Scatter gives each object an origin of its own, behind just one of the graph's gateways.
	Scatter bool
}

// Tally is what some requests have cost.
type Tally struct {
	Requests int64
	Hops     int64 // that objects have travelled to their askers
	Origin   int64 // requests that reached it
	// HuntingHops are those of requests and notifications, but not of acknowledgements.
	HuntingHops int64
	// Messages counts each message on each link, replies and summaries among them.
	Messages     int64
	SummaryBytes int64
}

// minus returns the tally of the requests that came after earlier was taken.
func (t Tally) minus(earlier Tally) Tally {
	return Tally{
		t.Requests - earlier.Requests, t.Hops - earlier.Hops, t.Origin - earlier.Origin,
		t.HuntingHops - earlier.HuntingHops, t.Messages - earlier.Messages, t.SummaryBytes - earlier.SummaryBytes,
	}
}

func (t Tally) plus(other Tally) Tally {
	return Tally{
		t.Requests + other.Requests, t.Hops + other.Hops, t.Origin + other.Origin,
		t.HuntingHops + other.HuntingHops, t.Messages + other.Messages, t.SummaryBytes + other.SummaryBytes,
	}
}

// Network is some sites, and a tally that the caller may read or reset.
type Network struct {
	Tally
	opts      Options
	sites     map[topology.Site]*site
	graphs    []*topology.Graph // one for each origin
	now       time.Time
	summaries time.Time // when they were last sent
}

// New returns a network of empty caches.
func New(opts Options) *Network {
	n := &Network{opts: opts, sites: map[topology.Site]*site{}, now: time.Unix(0, 0), summaries: time.Unix(0, 0)}
	opts.Strategy.Now = func() time.Time { return n.now }
	for _, name := range opts.Graph.Sites() {
		s := &site{
			name: name, network: n, router: strategy.New(name, opts.Strategy),
			objects: map[uint64]*eviction.Entry[uint64]{},
			readers: int64(len(strategy.Readers(opts.Strategy.Strategy, opts.Graph, name))),
		}
		if s.readers > 0 {
			s.summary = cooperation.NewSummary()
		}
		s.evictor = eviction.New(eviction.Options{Budget: int64(opts.Capacity), Policy: opts.Policy, Seed: opts.Strategy.Seed}, s.drop)
		n.sites[name] = s
		if opts.Scatter && opts.Graph.IsGateway(name) {
			n.graphs = append(n.graphs, opts.Graph.WithOrigin([]topology.Site{name}, opts.Graph.OriginHops()))
		}
	}
	if !opts.Scatter {
		n.graphs = []*topology.Graph{opts.Graph}
	}
	return n
}

// graphOf returns the graph that has the origin of an object.
func (n *Network) graphOf(key uint64) *topology.Graph { return n.graphs[key%uint64(len(n.graphs))] }

// Request has a client at a site ask for an object.
func (n *Network) Request(at topology.Site, key uint64) strategy.Data {
	data, _ := n.sites[at].serve(strategy.Interest{Key: key})
	n.sites[at].load.Requests++
	n.Requests++
	n.Hops += int64(data.Hops)
	n.now = n.now.Add(n.opts.Gap)
	if n.now.Sub(n.summaries) >= summaryInterval {
		n.summaries = n.now
		for _, s := range n.sites {
			s.sendSummary()
		}
	}
	return data
}
