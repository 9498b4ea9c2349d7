package cache

import (
	"github.com/cairnproxy/cairn/internal/fetch"
	"github.com/cairnproxy/cairn/internal/http/exchange"
	"github.com/cairnproxy/cairn/internal/http/httpcache"
	"github.com/cairnproxy/cairn/internal/http/message"
)

// askOrigin fetches from the origin. It keeps what the sites step has decided.
func (c *Cache) askOrigin(a *attempt) outcome {
	site, hops := a.result.Site, a.result.Hops
	switch l := a.leader; {
	case a.Rules.OnlyIfCached():
		a.result.Response = exchange.NotCached.Response()
	case a.segment != nil:
		a.result.Response = c.opts.Fetcher.Segment(l.ctx, c.fetchRequest(a), *a.segment)
	default:
		a.result.Response = c.opts.Fetcher.Object(l.ctx, c.fetchRequest(a), a.stored)
	}
	a.result.Site, a.result.Hops = site, hops
	return fetched
}

func (c *Cache) fetchRequest(a *attempt) *fetch.Request {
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
		KnownTooLarge:   c.hitForMiss.get(a.Query, a.now).reason == httpcache.TooLarge,
		PurgeGeneration: a.leader.purges.Generation,
	}
}

// startsFar reports whether the client wants a range that only a large object has.
func (c *Cache) startsFar(q *Query) bool {
	return q.farRange || (q.Rules.Present.Any(message.Range) && c.opts.Fetcher.StartsFar(q.upstream.Header))
}
