package cache

import (
	"context"
	"net/http"
	"time"

	"github.com/cairnproxy/cairn/internal/fleet/placement"
	"github.com/cairnproxy/cairn/internal/http/exchange"
	"github.com/cairnproxy/cairn/internal/http/httpcache"
	"github.com/cairnproxy/cairn/internal/http/message"
	"github.com/cairnproxy/cairn/internal/store"
)

// lookup answers from the store if it can. Otherwise it works out who is to fetch.
func (c *Cache) lookup(a *attempt) outcome {
	if c.serveStored(a) {
		if a.result.Status >= http.StatusBadRequest && a.asksForPart() && a.isRefusalOfChange(&a.result.Response) {
			a.result.Close()
			return mustPass
		}
		return answered
	}
	a.Upstream(true)
	a.owner = c.opts.Placement.Owner(c.opts.Cluster.Fleet(), c.want(a.Query, &a.search))
	return missed
}

// GetFromMemory is Get for a caller that cannot wait. It reports false unless memory has the whole
// object, and that may be served as it is.
func (c *Cache) GetFromMemory(q *Query) (exchange.Response, bool) {
	if o, _ := q.find(c.opts.Store.LookupInMemory); o == nil || !o.IsOnHeap() || o.Status >= http.StatusBadRequest {
		return exchange.Response{}, false
	}
	a := attempt{Query: q, now: c.arrival(q)}
	if !c.serveStored(&a) || !a.stored.IsOnHeap() { // it may just have been replaced
		a.result.Close()
		return exchange.Response{}, false
	}
	return a.result.Response, true
}

// serveStored reports whether the store has an object that needs no validation first, and makes
// that the result. If not, it leaves in the attempt what the store does have.
func (c *Cache) serveStored(a *attempt) bool {
	a.stored, a.otherVariant = c.findStored(a.Query, a.now)
	if a.mode == pass && a.stored != nil && a.stored.Status >= http.StatusBadRequest {
		a.stored = nil // it may be the very refusal that the request is to get past
	}
	use := a.use(a.stored, a.now)
	if a.stored != nil && (use != httpcache.Serve || !a.SendsFiles) { // a 304 shares a body only on the heap
		a.stored = c.opts.Store.OutOfSlab(a.stored)
	}
	inGrace := use == httpcache.Validate && c.coversOutage(a)
	if use == httpcache.Validate && !inGrace {
		return false
	}
	if use != httpcache.Serve && a.stored.BeginRefresh(a.now) {
		c.refresh(a.Query, a.stored, a.final, nil)
	}
	c.opts.Store.Touch(a.stored, a.now)
	c.opts.Advisor.Hit(a.stored, a.now)
	response, readable := exchange.Stored(c.opts.Store, a.stored, a.now)
	if !readable {
		a.stored, a.otherVariant = nil, nil
		return false
	}
	if inGrace {
		response.Miss, response.ProxyError = exchange.StaleMiss, exchange.OriginUnreachable
	}
	a.result.Response = response
	return true
}

// coversOutage reports whether the stored object is to be served without trying the origins first,
// since they are known to be down. A hot copy leaves that to its owner.
func (c *Cache) coversOutage(a *attempt) bool {
	return a.stored != nil && a.asker == byClient && !a.stored.Hot() && !a.stored.IsStaleForbidden() && !a.Rules.OnlyIfCached() &&
		a.Rules.UseOnError(&a.stored.Freshness, a.now, a.Route.StaleGrace) && a.Route.IsDown()
}

// findStored returns the stored object that the query may use, fresh or not.
func (c *Cache) findStored(q *Query, now time.Time) (stored, otherVariant *store.Object) {
	stored, otherVariant = q.find(c.opts.Store.Lookup)
	if otherVariant != nil && otherVariant.Variant != nil && q.upstream == nil && (otherVariant.Variant.OnForwarding() || (stored == nil && q.filtersCookies())) {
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
	if stored == nil || ((q.asker != byClient || stored.IsStaleForbidden()) && !stored.Freshness.Fresh(now)) {
		return httpcache.Validate
	}
	return q.Rules.Use(&stored.Freshness, now)
}

// refresh gets a stale object again in the background, with a header that edit, if set, has changed.
func (c *Cache) refresh(q *Query, stale *store.Object, final bool, edit func(message.Header) message.Header) {
	upstream := q.whole()
	upstream.Header = upstream.Header.Without("Cache-Control", "Pragma")
	if edit != nil {
		upstream.Header = edit(upstream.Header)
	}
	again := internalQuery(upstream, exchange.Detached(c.opts.Tasks.Context(), nil))
	again.asker = byRefresh
	again.Route, again.Rules.TTL, again.Name, again.Key, again.alias = q.Route, q.Rules.TTL, q.Name, q.Key, q.alias
	again.Rules.Present &^= message.Cookie &^ q.Rules.Identity()
	c.refreshing.Add(1)
	started := c.opts.Tasks.Spawn(c.opts.Logger, func(context.Context) {
		defer c.refreshing.Add(-1)
		defer func() { stale.EndRefresh(c.opts.Now()) }()
		response := c.get(again, search{final: final})
		response.Close()
	})
	if !started {
		c.refreshing.Add(-1)
	}
}

// canServeStaleOnError reports whether the stored object may take the place of a failed fetch.
// The grace period is only for an origin that cannot be heard. An error that the origin sends
// is passed on, unless stale-if-error says otherwise.
func (c *Cache) canServeStaleOnError(a *attempt) bool {
	var grace time.Duration
	switch failed := &a.result; {
	case a.stored == nil || a.stored.IsStaleForbidden():
		return false
	case failed.ProxyError.BlamesOrigin():
		grace = a.Route.StaleGrace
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
