package proxy

import (
	"context"
	"time"

	"github.com/cairnproxy/cairn/internal/http/httpcache"
	"github.com/cairnproxy/cairn/internal/store"
)

// lookUp returns the stored object that the query may use, fresh or not. sibling
// is any object of its name, which shows how the name varies.
func (n *Node) lookUp(q *query, now time.Time) (held, sibling *store.Object) {
	held, sibling = n.store.Lookup(q.key, q.name, q.selecting())
	if sibling != nil && q.upstream == nil && sibling.Variant.OnForwarding() {
		n.prepare(q, true)
		return n.lookUp(q, now)
	}
	if held != nil && held.Lapsed(now) {
		n.store.Remove(held)
		return n.lookUp(q, now)
	}
	if held != nil && !q.rules.Admits(&held.Freshness) {
		held = nil
	}
	return held, sibling
}

// use decides what the query may do with held, which may be nil.
func (q *query) use(held *store.Object, now time.Time) httpcache.Use {
	if held == nil || (q.asker != byClient && !held.Freshness.Fresh(now)) {
		return httpcache.Validate
	}
	return q.rules.Use(&held.Freshness, now)
}

// serveStored answers with an object that needs no validation first, unless its file is lost.
func (n *Node) serveStored(q *query, held *store.Object, use httpcache.Use, now time.Time) (_ answer, readable bool) {
	if use == httpcache.ServeAndRefresh && held.BeginRefresh(now) {
		n.refresh(q, held)
	}
	n.store.Touch(held, now)
	return n.answerOf(held, now)
}

// refresh resolves the query again in the background, for nobody.
func (n *Node) refresh(q *query, stale *store.Object) {
	n.prepare(q, true)
	upstream := q.whole()
	upstream.Header = upstream.Header.Without("Cache-Control")
	again := &query{
		Request:  upstream,
		upstream: &upstream,
		rules:    httpcache.ParseRequest(upstream.Header),
		search:   search{asker: byRefresh, final: q.final},
	}
	again.follow(q.route, upstream.Host)
	n.spawn(func(ctx context.Context) {
		defer func() { stale.EndRefresh(n.now()) }()
		again.client = remote{ctx: ctx}
		a := n.resolve(again)
		a.Close()
	})
}

// coversError reports whether held may be served in place of a failed fetch. The
// grace period is only for an origin that cannot be heard; an error that it sends
// is passed on unless stale-if-error says otherwise.
func (n *Node) coversError(q *query, held *store.Object, failed *answer) bool {
	switch {
	case held == nil, n.store.Current(held) == nil: // it may have been purged meanwhile
		return false
	case failed.fault.ofOrigin():
		return q.rules.UseOnError(&held.Freshness, n.now(), n.cfg.StaleGrace)
	}
	return failed.source == fromOrigin && httpcache.IsError(failed.Status) && q.rules.UseOnError(&held.Freshness, n.now(), 0)
}
