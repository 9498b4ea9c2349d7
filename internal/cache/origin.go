package cache

import (
	"github.com/cairnproxy/cairn/internal/fetch"
	"github.com/cairnproxy/cairn/internal/http/exchange"
	"github.com/cairnproxy/cairn/internal/http/httpcache"
	"github.com/cairnproxy/cairn/internal/http/message"
	"github.com/cairnproxy/cairn/internal/observe/advice"
)

// askOrigin fetches from the origin. The result keeps the site and the hop count that askSites has
// set.
func (c *Cache) askOrigin(a *attempt) outcome {
	site, hops := a.result.Site, a.result.Hops
	if a.Rules.OnlyIfCached() {
		a.result.Response = exchange.NotCached.Response()
	} else {
		c.fetch(a)
	}
	a.result.Site, a.result.Hops = site, hops
	return fetched
}

func (c *Cache) fetch(a *attempt) {
	known := c.hitForMiss.get(a.Query, a.now).reason
	request := c.fetchRequest(a, known)
	if a.segment != nil {
		a.result.Response = c.opts.Fetcher.Segment(a.leader.ctx, request, *a.segment)
	} else {
		a.result.Response = c.opts.Fetcher.Object(a.leader.ctx, request, a.stored)
	}
	a.result.Cause = c.opts.Advisor.Fetched(advice.Fetch{
		Name: a.bareName(), Request: a.upstream, Site: a.site(), Response: a.result.Response,
		Stored: a.stored, OtherVariant: a.otherVariant, Known: known,
	}, a.now)
}

func (c *Cache) fetchRequest(a *attempt, lastReason httpcache.UncacheableReason) *fetch.Request {
	upstream := a.upstream
	if a.mode == pass {
		upstream = a.verbatim()
	}
	var known *httpcache.Variant
	if a.otherVariant != nil {
		known = a.otherVariant.Variant
	}
	return &fetch.Request{
		Route: a.Route, Upstream: upstream, Known: known, Interim: a.Client.Interim, Name: a.Name, Rules: a.Rules,
		Verbatim:        a.mode == pass,
		FarRange:        c.startsFar(a.Query),
		KnownTooLarge:   lastReason == httpcache.TooLarge,
		PurgeGeneration: a.leader.purges.Generation,
	}
}

// startsFar reports whether the client wants a range that only a large object has.
func (c *Cache) startsFar(q *Query) bool {
	return q.farRange || (q.Rules.Present.Any(message.Range) && c.opts.Fetcher.StartsFar(q.upstream.Header))
}

// site returns the host of the query's name if that is the client's own, and otherwise "".
func (q *Query) site() string {
	if q.Route.KeepsHost(q.upstream.Host) && !q.Route.IsOwnHost(q.upstream.Host) {
		return q.upstream.Host
	}
	return ""
}
