package cache

import (
	"context"
	"time"

	"github.com/cairnproxy/cairn/internal/fleet/placement"
	"github.com/cairnproxy/cairn/internal/http/exchange"
	"github.com/cairnproxy/cairn/internal/http/httpcache"
	"github.com/cairnproxy/cairn/internal/store"
)

// lookup answers from the store if it can. Otherwise it works out who is to fetch.
func (c *Cache) lookup(a *attempt) outcome {
	if c.serveStored(a) {
		return answered
	}
	a.Upstream(true)
	a.owner = c.opts.Placement.Owner(c.opts.Cluster.Fleet(), c.want(a.Query, &a.search))
	return missed
}

// GetFromMemory is Get for a caller that cannot wait. It reports false unless memory has the whole
// object, and that may be served as it is.
func (c *Cache) GetFromMemory(q *Query) (exchange.Response, bool) {
	if o, _ := c.opts.Store.LookupInMemory(q.Key, q.Name, q.selectingHeader()); o == nil || !o.IsWholeInMemory() {
		return exchange.Response{}, false
	}
	a := attempt{Query: q, now: c.arrival(q)}
	if !c.serveStored(&a) || !a.stored.IsWholeInMemory() { // it may just have been replaced
		a.result.Close()
		return exchange.Response{}, false
	}
	return a.result.Response, true
}

// serveStored reports whether the store has an object that needs no validation first, and makes
// that the result. If not, it leaves in the attempt what the store does have.
func (c *Cache) serveStored(a *attempt) bool {
	a.stored, a.otherVariant = c.findStored(a.Query, a.now)
	use := a.use(a.stored, a.now)
	if use == httpcache.Validate {
		return false
	}
	if use == httpcache.ServeAndRefresh && a.stored.BeginRefresh(a.now) {
		c.refresh(a.Query, a.stored, a.final)
	}
	c.opts.Store.Touch(a.stored, a.now)
	response, readable := exchange.Stored(c.opts.Store, a.stored, a.now)
	if !readable {
		a.stored, a.otherVariant = nil, nil
		return false
	}
	a.result.Response = response
	return true
}

// findStored returns the stored object that the query may use, fresh or not.
func (c *Cache) findStored(q *Query, now time.Time) (stored, otherVariant *store.Object) {
	stored, otherVariant = c.opts.Store.Lookup(q.Key, q.Name, q.selectingHeader())
	if otherVariant != nil && q.upstream == nil && otherVariant.Variant.OnForwarding() {
		q.Upstream(true) // which has the fields that the variant depends on
		return c.findStored(q, now)
	}
	if stored != nil && stored.LeaseExpired(now) {
		c.opts.Store.Remove(stored)
		return c.findStored(q, now)
	}
	if stored != nil && !q.Rules.Admits(&stored.Freshness) {
		stored = nil
	}
	return stored, otherVariant
}

// use decides what the query may do with stored, which may be nil.
func (q *Query) use(stored *store.Object, now time.Time) httpcache.Use {
	if stored == nil || (q.asker != byClient && !stored.Freshness.Fresh(now)) {
		return httpcache.Validate
	}
	return q.Rules.Use(&stored.Freshness, now)
}

// refresh gets a stale object again in the background.
func (c *Cache) refresh(q *Query, stale *store.Object, final bool) {
	upstream := q.whole()
	upstream.Header = upstream.Header.Without("Cache-Control")
	again := internalQuery(upstream, exchange.Detached(c.opts.Tasks.Context(), nil))
	again.asker = byRefresh
	again.ApplyRoute(q.Route, upstream.Host)
	c.opts.Tasks.Spawn(c.opts.Logger, func(context.Context) {
		defer func() { stale.EndRefresh(c.opts.Now()) }()
		response := c.get(again, search{final: final})
		response.Close()
	})
}

// canServeStaleOnError reports whether the stored object may take the place of a failed fetch.
// The grace period is only for an origin that cannot be heard. An error that the origin sends
// is passed on, unless stale-if-error says otherwise.
func (c *Cache) canServeStaleOnError(a *attempt) bool {
	var grace time.Duration
	switch failed := &a.result; {
	case a.stored == nil:
		return false
	case failed.ProxyError.BlamesOrigin():
		grace = c.opts.StaleGrace
	case failed.Source != exchange.FromOrigin || !httpcache.IsError(failed.Status):
		return false
	}
	purgedMeanwhile := c.opts.Store.Current(a.stored) == nil
	return !purgedMeanwhile && a.Rules.UseOnError(&a.stored.Freshness, c.opts.Now(), grace)
}

// want describes a search to the placement rule.
func (c *Cache) want(q *Query, s *search) placement.Want {
	return placement.Want{Key: q.Key, Final: s.final, Avoid: append(c.opts.Cluster.Down(), s.avoid...)}
}
