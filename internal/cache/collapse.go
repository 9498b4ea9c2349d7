package cache

import (
	"context"

	"github.com/cairnproxy/cairn/internal/cache/pending"
	"github.com/cairnproxy/cairn/internal/fleet/placement"
	"github.com/cairnproxy/cairn/internal/fleet/purge"
	"github.com/cairnproxy/cairn/internal/http/compress"
	"github.com/cairnproxy/cairn/internal/http/exchange"
	"github.com/cairnproxy/cairn/internal/http/httpcache"
	"github.com/cairnproxy/cairn/internal/store"
	"github.com/cairnproxy/cairn/naming"
)

// flight is a fetch that other requests can join.
type flight = pending.Flight[result]

// flightKey says which requests can share a fetch. No two nodes can wait on each other: a peer's
// request never asks another owner, and one from another site joins only a flight of lower rank.
type flightKey struct {
	name    naming.Name
	variant string
	coding  compress.Coding // for a flight that compresses, or asks the owner to
	owner   string
	rank    int    // see [strategy.Router.Enqueue]
	refresh bool   // a background refresh, whose answer may not suit a client
	reload  bool   // the request demands validation by the origin
	hedge   uint64 // set for a second fetch, shared by requests that found the first too slow
}

// leader is a fetch under way, as the steps that carry it out need it.
type leader struct {
	*Query
	flight *flight // nil if nobody can join
	stored *store.Object
	want   placement.Want
	rank   int
	purges *purge.State // what had been applied when the fetch began

	ctx    context.Context
	cancel context.CancelFunc
	// detach keeps the client's leaving from cancelling the fetch.
	detach func() bool
}

// expectedVariant returns the key by which requests for one variant find each other.
func (a *attempt) expectedVariant() string {
	if a.variant == "" && a.otherVariant != nil {
		return a.otherVariant.Variant.Group(a.selectingHeader())
	}
	return a.variant
}

// fetchMode returns how a request that has missed is to fetch.
func (c *Cache) fetchMode(a *attempt) fetchMode {
	if a.Rules.OnlyIfCached() || a.asker == byProbe {
		return noCollapse // it may look throughout the fleet, but waits for no fetch
	}
	marker := c.hitForMiss.get(a.Query, a.now)
	mode := max(a.mode, marker.mode)
	switch {
	case a.mustSendVerbatim(marker):
		return pass
	case (a.stored != nil && a.stored.Freshness.SingleUse()) || a.retries >= maxRetries:
		return max(mode, noCollapse)
	}
	return mode
}

// collapse joins the flight for the request's object, or starts one.
func (c *Cache) collapse(a *attempt) outcome {
	interest := a.interest
	interest.Key = a.Key
	mayShare := c.opts.Router.Enqueue(c.opts.Cluster.Graph(), &interest)
	if !mayShare || a.mode != collapse {
		return c.lead(a, nil, interest.Rank)
	}
	asksAnotherNode := a.owner != "" || interest.Rank > 1
	f, isNew := c.flights.Join(flightKey{
		name: a.Name, variant: a.variant, coding: a.coding(a.mode), owner: a.owner, rank: interest.Rank,
		refresh: (asksAnotherNode || a.Rules.WantsValidation()) && a.asker == byRefresh, reload: a.Rules.WantsValidation(), hedge: a.hedgeKey(),
	})
	if isNew {
		return c.lead(a, f, interest.Rank)
	}
	return c.follow(a, f)
}

// lead begins a fetch. f is nil if no other request can join it, and the fetch then ends when its
// client leaves. Otherwise it goes on, for the followers.
func (c *Cache) lead(a *attempt, f *flight, rank int) outcome {
	l := &leader{Query: a.Query, flight: f, stored: a.stored, want: c.want(a.Query, &a.search), rank: rank, detach: func() bool { return false }}
	l.ctx, l.cancel = c.opts.Purger.BeginFetch(a.Key)
	a.leader = l

	switch {
	case f == nil && a.mode == pass:
		l.detach = context.AfterFunc(a.Client.Sending(), l.cancel)
	case f == nil: // the response may be cached, so a half-close does not cancel the fetch
		l.detach = context.AfterFunc(a.Client.Context(), l.cancel)
	case c.storedMeanwhile(a):
		a.endFetch(result{retry: retryLookAgain})
		return lookAgain
	}
	l.purges = c.opts.Purges.State()
	return leading
}

// storedMeanwhile detects this race, which would cost a second fetch:
//
//  1. The request misses.
//  2. An earlier flight stores the object, and ends.
//  3. The request finds no flight, and starts one.
func (c *Cache) storedMeanwhile(a *attempt) bool {
	now := c.opts.Now()
	stored, _ := c.findStored(a.Query, now)
	return stored != a.stored && a.use(stored, now) != httpcache.Validate
}

// wakeFollowers gives a result to the requests that wait for the attempt's fetch, and ends its
// leadership. Until the flight is ended, later requests get the same result.
func (a *attempt) wakeFollowers(r result) {
	a.leader.flight.Resolve(r.forFollowers(a.Query))
	a.leader = nil
}

// endFetch ends a fetch that has no body left to read.
func (a *attempt) endFetch(r result) {
	a.leader.cancel()
	a.leader.flight.End()
	a.wakeFollowers(r)
}

// abortFetch fails the followers of a fetch that the attempt still leads, so that a panic leaves
// none waiting.
func (a *attempt) abortFetch() {
	if a.leader != nil {
		a.endFetch(failure(exchange.InternalError))
	}
}
