package cache

import (
	"cmp"
	"errors"
	"net/http"

	"github.com/cairnproxy/cairn/cooperation"
	"github.com/cairnproxy/cairn/internal/http/exchange"
	"github.com/cairnproxy/cairn/internal/observe/stats"
)

// askOwner hands the request to the node that owns its name.
func (c *Cache) askOwner(a *attempt) outcome {
	l := a.leader
	r, err := c.getFromPeer(l.ctx, l, a.owner, getOptions{asker: a.asker})
	switch {
	case err != nil && l.ctx.Err() != nil:
		a.result = failure(exchange.Cancelled)
		return fetched
	case errors.Is(err, errPurged) && a.retries < maxRetries:
		a.result = result{retry: retryLookAgain} // the owner has heard of the purge now
		return fetched
	case err != nil:
		c.opts.Counters.PeerFailures.Inc()
		c.opts.Logger.Debug("the owner failed", "peer", a.owner, "cause", err)
		r = result{retry: retryOwnerFailed}
	case r.Source.IsLocal():
		r.Source = exchange.FromOwner
	}
	c.hitForMiss.recordFromPeer(a.Query, &r, c.opts.Now())
	r.Peer = cmp.Or(r.Peer, a.owner)
	a.result = r
	c.compressForOwner(a)
	return fetched
}

// peekAtOwner asks the owner for its stored copy, and causes no fetch there. It is for a request
// that would otherwise go to the origin verbatim.
func (c *Cache) peekAtOwner(a *attempt) outcome {
	l := a.leader
	r, err := c.getFromPeer(l.ctx, l, a.owner, getOptions{asker: byProbe})
	if err != nil || !r.Shareable() || r.Status >= http.StatusBadRequest {
		r.Close()
		return notInFleet
	}
	r.Source, r.Peer = exchange.FromOwner, a.owner
	a.result = result{Response: r.Response}
	return fetched
}

// probePeers asks the peers that a hint or a summary names for their stored copy. A false or
// outdated entry costs one probe.
//
// A stale copy is stored here, and the search starts again. So it is revalidated, and served within
// its windows, as if this node had always had it.
func (c *Cache) probePeers(a *attempt) outcome {
	if a.Rules.WantsValidation() {
		return notInSite
	}
	l, fleet, orStale := a.leader, c.opts.Cluster.Fleet(), a.stored == nil && a.retries == 0
	for _, holder := range c.opts.Placement.Explore(fleet, l.want) {
		evidence, source := stats.BySummary, exchange.FromSummary
		if holder.By == cooperation.ByHint {
			evidence, source = stats.ByHint, exchange.FromHint
		}
		r, err := c.getFromPeer(l.ctx, l, holder.Node, getOptions{asker: byProbe, orStale: orStale})
		found := err == nil && r.Shareable()
		c.opts.Counters.CountProbe(evidence, found)
		if found && orStale && !r.Head.Freshness.Fresh(c.opts.Now()) {
			if c.keepWhole(&r) {
				a.result = result{retry: retryLookAgain}
				return fetched
			}
		} else if found {
			r.Source, r.Peer = source, holder.Node
			a.result = result{Response: r.Response}
			return fetched
		}
		r.Close()
		fleet.Missed(a.Key, holder)
	}
	return notInSite
}

// keepWhole reads and stores the body of a peer's copy, and reports whether it could.
func (c *Cache) keepWhole(r *result) bool {
	keep := func() { c.keep(r.Head, r.Bytes, storePlan{as: asOwned}) }
	if r.Stream == nil {
		keep()
		return true
	}
	size := r.Length
	if size < 0 || size > c.opts.MaxObjectSize || !c.opts.Store.Reserve(size) {
		return false
	}
	if readAtOnce(&r.Response.Response) != nil {
		c.opts.Store.Release(size)
		return false
	}
	c.opts.Store.ReleaseTo(size, keep)
	return true
}
