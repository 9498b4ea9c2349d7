package cache

import (
	"cmp"
	"net/http"
	"strings"
	"time"

	"github.com/cairnproxy/cairn/internal/fetch"
	"github.com/cairnproxy/cairn/internal/fleet/strategy"
	"github.com/cairnproxy/cairn/internal/http/exchange"
	"github.com/cairnproxy/cairn/internal/http/httpcache"
	"github.com/cairnproxy/cairn/internal/http/message"
	"github.com/cairnproxy/cairn/internal/route"
	"github.com/cairnproxy/cairn/internal/route/match"
	"github.com/cairnproxy/cairn/internal/store"
	"github.com/cairnproxy/cairn/naming"
)

// Query is a request, named by its route. It may be reused once Get has returned.
type Query struct {
	exchange.Request
	// Received is the header with the fields that the route drops.
	Received message.Header
	Rules    httpcache.Request
	Route    *route.Route // nil until ApplyRoute
	// Facts are what rules are matched against. Only a route with rules fills them in.
	Facts match.Request
	Name  naming.Name // in Scratch, until there is an upstream request
	Key   uint64
	// Scratch is memory for the name, which is kept from one request to the next.
	Scratch []byte

	target string // as the route's rules leave it
	// The name has what the rules add to it from keyStart to keyEnd.
	keyStart, keyEnd int
	alias            string // the Host for the origin, if the name ends in that
	// upstream is the request as it is sent on, in memory of its own. A hit never makes it.
	upstream *message.Request
	segment  *fetch.Segment // set if only that is wanted
	asker    asker

	// A peer's request has these too.
	fromPeer bool
	farRange bool              // its client wants a range that only a large object has
	interest strategy.Interest // it has a From if another site has sent it
}

// asker is on whose behalf a query runs. The values are sent between peers.
type asker uint8

const (
	byClient  asker = iota
	byRefresh       // the cache itself, for which a stale object will not do
	byProbe         // a peer that wants only what is stored and fresh
)

// Reset makes q the query of a request, which may be nil.
func (q *Query) Reset(r *exchange.Request) {
	*q = Query{Scratch: q.Scratch}
	if r != nil {
		q.Request, q.Received, q.Rules = *r, r.Header, httpcache.ParseRequest(r.Header)
	}
}

// internalQuery returns the query for an upstream request that no client is connected for.
func internalQuery(upstream message.Request, client exchange.Client) *Query {
	return &Query{Request: exchange.Request{Request: upstream, Client: client}, Rules: httpcache.ParseRequest(upstream.Header), upstream: &upstream}
}

// DropFields takes from the request what a route does not pass on.
func (q *Query) DropFields(r *route.Route) {
	if h := r.Drop(q.Header); len(h) != len(q.Header) {
		q.Header, q.Rules = h, httpcache.ParseRequest(h)
	}
}

// ApplyRoute applies a route's rules to the query, and names it under host. It reports whether
// the host and target are valid.
func (q *Query) ApplyRoute(r *route.Route, host string) bool {
	q.Route, q.Rules.TTL, q.target = r, r.TTL, route.Target(&r.Settings.Query, q.Target)
	target := q.target
	if target == "*" && q.Method == http.MethodOptions {
		target = "/"
	}
	name, resource, err := r.AppendName(q.Scratch[:0], q.Scheme, host, target)
	if err != nil {
		return false
	}
	q.keyStart = len(name)
	name = r.AppendKey(name, &q.Request.Request, q.Facts.Client)
	q.Scratch, q.Name, q.keyEnd = name, naming.Name(message.Borrow(name)), len(name)
	q.Key = store.Key(q.Name[:resource])

	// Cookies that are dropped, or are part of the name, tell no two clients apart.
	switch filter, key := &r.Settings.Cookies, r.Settings.Key.Cookies; {
	case !q.Rules.Present.Any(message.Cookie) || len(filter.Keep)+len(filter.Drop)+len(key) == 0:
	case !route.HasOtherCookies(filter, key, q.Header):
		q.Rules.Present &^= message.Cookie
	case len(filter.Keep) > 0:
		q.Rules.Present &^= message.Cookie
		q.Name = q.Name.With(naming.Variant, route.Cookies(filter, nil, q.Header))
	}
	return true
}

func (q *Query) filtersCookies() bool {
	filter := &q.Route.Settings.Cookies
	return len(filter.Keep)+len(filter.Drop) > 0 && q.Header.Has("Cookie")
}

// Upstream returns the request to send on, which is made at the first call. If that call has
// cacheable set, the route's filters of parameters, cookies and codings are applied to it.
func (q *Query) Upstream(cacheable bool) *message.Request {
	if q.upstream != nil {
		return q.upstream
	}
	q.Name = naming.Name(strings.Clone(string(q.Name)))
	q.alias = strings.Clone(q.alias)
	q.Route = q.Route.Bind(&q.Request.Request, q.Facts.Client, q.Name[q.keyStart:q.keyEnd])
	host, target := cmp.Or(q.alias, q.Name.Host()), q.Target
	h := q.Route.ForwardedHeader(&q.Request, host, cacheable)
	if cacheable {
		target, h = q.target, q.normalize(h)
	}
	q.upstream = &message.Request{
		Method: strings.Clone(q.Method), Scheme: strings.Clone(q.Scheme), Host: host, Target: strings.Clone(target),
		Header: h, Length: q.Length, Body: q.Body,
	}
	if !cacheable {
		q.upstream.From = q.Client.Address()
	}
	return q.upstream
}

// normalize leaves a header with only the cookies and the coding that the route allows.
func (q *Query) normalize(h message.Header) message.Header {
	if q.filtersCookies() {
		// They come from the header as the client sent it, as those in the name did.
		h = h.Without("Cookie")
		if cookies := route.Cookies(&q.Route.Settings.Cookies, q.Route.Settings.Key.Cookies, q.Header); cookies != "" {
			h += message.Line("Cookie", cookies)
		}
	}
	if q.Route.Compress {
		h = acceptOnlyBest(h)
	}
	return h
}

// DropRangeAndConditions makes the upstream request an unconditional one for the whole response.
func (q *Query) DropRangeAndConditions() {
	whole := *q.Upstream(false)
	whole.Header = httpcache.Unconditional(whole.Header)
	q.upstream = &whole
}

// whole returns the upstream request for the whole object.
func (q *Query) whole() message.Request { return fetch.Whole(q.Upstream(true)) }

// selectingHeader returns the header against which variants are matched.
func (q *Query) selectingHeader() message.Header {
	if q.upstream != nil {
		return q.upstream.Header
	}
	if q.Rules.Present.Any(message.Range) && q.Route.Compress {
		return acceptOnlyBest(q.Header)
	}
	return q.Header
}

// selectSegment makes a query for an object one for a segment of it, unless s is nil.
func (q *Query) selectSegment(s *fetch.Segment) {
	if s != nil {
		q.segment, q.Name = s, s.Name(q.Name)
		q.Key = store.KeyOf(q.Name)
	}
}

// Ranges returns the status and the spans that the query is due from a whole response.
func (q *Query) Ranges(whole *message.Response, now time.Time) (int, []httpcache.Span) {
	if !q.Rules.Present.Any(message.Range) || q.Method != http.MethodGet || whole.Status != http.StatusOK {
		return whole.Status, nil
	}
	return httpcache.Ranges(q.Header, whole.Header, whole.Length, now)
}
