package cache

import (
	"cmp"
	"context"
	"errors"
	"sync/atomic"

	"github.com/cairnproxy/cairn/internal/base/tasks"
	"github.com/cairnproxy/cairn/internal/fleet/strategy"
	"github.com/cairnproxy/cairn/internal/http/exchange"
	"github.com/cairnproxy/cairn/internal/observe/stats"
)

// askSites has the strategy get an object that this site lacks from another. Whether or not it
// is found there, the strategy also decides whether this site keeps it.
func (c *Cache) askSites(a *attempt) outcome {
	l, graph := a.leader, c.opts.Cluster.Graph()
	sites := &siteFetcher{siteMessenger: siteMessenger{c, l.ctx, a.Key}, leader: l}
	interest := a.interest
	interest.Key, interest.Rank = a.Key, l.rank
	data, decision, found := c.opts.Router.Resolve(graph, sites, interest)
	if !found {
		a.result = failure(exchange.NotCached)
		return fetched
	}

	a.result = sites.result
	a.result.decision = &decision
	if len(graph.Sites()) > 1 {
		a.result.Site, a.result.Hops = data.Source, data.Hops
	}
	if a.result.retry == retryOwnerCutOff {
		// A gateway cannot reach the origin. Only the client's own site tries for itself: if
		// every site on the way back did, the attempts would multiply.
		a.result.retry = noRetry
		sites.wantsOrigin = a.interest.From == ""
	}
	if sites.wantsOrigin {
		return notInFleet
	}
	return fetched
}

// siteFetcher is the [strategy.Carrier] of a fetch. It keeps the result that the strategy takes.
type siteFetcher struct {
	siteMessenger
	leader      *leader
	result      result
	wantsOrigin bool
}

// Origin records that the strategy wants the origin asked. The strategy calls nothing after it, so
// the fetch itself can be left to stepOrigin.
func (s *siteFetcher) Origin() { s.wantsOrigin = true }

// Ask sends legs at once, takes the first result, and cancels the others.
func (s *siteFetcher) Ask(legs ...strategy.Leg[strategy.Interest]) (strategy.Data, bool) {
	type runner struct {
		leg    strategy.Leg[strategy.Interest]
		ctx    context.Context
		cancel context.CancelFunc // the winner's context ends with the fetch
	}
	var runners []*runner
	for _, leg := range legs {
		r := &runner{leg: leg}
		r.ctx, r.cancel = context.WithCancel(s.ctx)
		runners = append(runners, r)
	}
	var won atomic.Bool
	tasks.FanOut(runners, func(r *runner) bool {
		got, ok := s.askSite(r.ctx, r.leg)
		if !ok || won.Swap(true) {
			got.Close()
			return false
		}
		s.result = got
		for _, other := range runners {
			if other != r {
				other.cancel()
			}
		}
		return true
	})
	if !won.Load() {
		return strategy.Data{}, false
	}
	return strategy.Data{Source: s.result.Site, FromOrigin: s.result.Source == exchange.FromOrigin, Hops: s.result.Hops}, true
}

// askSite sends an interest to its object's owner at a site, or to the next on the ring. It
// reports false if they fail, or if a probe misses. The caller closes the result either way.
func (s *siteFetcher) askSite(ctx context.Context, leg strategy.Leg[strategy.Interest]) (result, bool) {
	c, l := s.cache, s.leader
	opts := getOptions{asker: l.asker, interest: leg.Message, stored: l.stored}
	if leg.Message.Probe {
		opts.asker = byProbe
	}
	for _, owner := range c.opts.Cluster.Owners(leg.To, l.Key) {
		r, err := c.getFromPeer(ctx, l, owner, opts)
		if errors.Is(err, errPurged) { // the owner has heard of the purge now
			r, err = c.getFromPeer(ctx, l, owner, opts)
		}
		if ctx.Err() != nil {
			return r, false
		}
		if err != nil || r.retry == retryOwnerFailed {
			c.opts.Counters.PeerFailures.Inc()
			continue
		}
		if leg.Message.Probe {
			c.opts.Counters.CountProbe(stats.BySite, r.Shareable())
			if !r.Shareable() {
				return r, false
			}
		}
		c.hitForMiss.recordFromPeer(l.Query, &r, c.opts.Now())
		if r.Source.IsHit() {
			r.Source = exchange.FromSite
		}
		r.Peer, r.Site, r.Hops = cmp.Or(r.Peer, owner), cmp.Or(r.Site, leg.To), r.Hops+leg.Hops
		return r, true
	}
	return result{}, false
}
