package proxy

import (
	"context"
	"net/http"
	"net/netip"
	"strings"
	"time"
	"unsafe"

	"github.com/cairnproxy/cairn/internal/fleet/placement"
	"github.com/cairnproxy/cairn/internal/fleet/purge"
	"github.com/cairnproxy/cairn/internal/fleet/strategy"
	"github.com/cairnproxy/cairn/internal/http/httpcache"
	"github.com/cairnproxy/cairn/internal/http/message"
	routing "github.com/cairnproxy/cairn/internal/route"
	"github.com/cairnproxy/cairn/internal/store"
	"github.com/cairnproxy/cairn/naming"
)

// client is whoever waits for the answer to a query: the other end of a front
// end's connection, a peer, or nobody.
type client interface {
	// Context ends when the client is known to have gone.
	Context() context.Context
	// Sending also ends when the client closes its side of the connection. It has
	// then most likely gone, but may still be reading.
	Sending() context.Context
	Interim(status int, header message.Header)
	// Address is the client's own, and invalid if it has none.
	Address() netip.Addr
}

// query is one request on its way through the pipeline. A front end fills in the
// first group of fields.
type query struct {
	// Request is as the client sent it. Its strings may lie in the front end's
	// buffers, so nothing that outlives the handler may keep them.
	message.Request
	protocol string // the HTTP version, as Via writes it
	client   client
	began    time.Time // by the real clock
	buffer   []byte    // for the name; a front end may lend one

	route    *route
	bypassed bool        // by a rule of the route
	target   string      // as the route's rules leave it
	name     naming.Name // in buffer, until prepare copies it
	key      uint64
	rules    httpcache.Request

	// upstream is the request as it is sent on, in memory of its own. It is made
	// only when the content store has no answer.
	upstream *message.Request
	// segment is the one part of the object that the query is for.
	segment *segment
	// far is set if the client wants a range that only a large object has.
	far bool
	// plain is the answer that the query is to compress.
	plain *answer
	search
}

// search is how far the look for an object has come.
type search struct {
	asker    asker
	fromPeer bool
	sharing  sharing
	variant  string            // which of the name's variants it expects
	avoid    []string          // peers that have failed it
	final    bool              // no other owner is to be asked
	purges   *purge.Mark       // what had been applied when its fetch began
	interest strategy.Interest // it has a From if another site has sent it
	rank     int               // of its fetch; see [strategy.Router.Enqueue]
	rounds   int               // of waiting for a fetch that then did not suit
}

// asker is on whose behalf a query runs. The values travel between peers.
type asker uint8

const (
	byClient  asker = iota
	byRefresh       // the cache itself, for which a stale object will not do
	byProbe         // a peer that wants only what is stored and fresh
)

// sharing is how a query's fetch relates to others for the same name.
type sharing uint8

const (
	coalesced sharing = iota // one fetch serves all
	solo                     // its own fetch, by the usual way
	direct                   // its own fetch, straight to the origin and as the client sent it
)

// admit checks a client's request against the limits, and names it.
func (n *Node) admit(q *query) fault {
	q.rules = httpcache.ParseRequest(q.Header)
	switch {
	case len(q.Target) > int(n.cfg.MaxTargetSize):
		return targetTooLong
	case len(q.Header) > int(n.cfg.MaxHeaderSize):
		return headerTooLarge
	case n.cfg.MaxUploadSize > 0 && q.Length > int64(n.cfg.MaxUploadSize):
		return uploadTooLarge
	case q.Method == http.MethodConnect:
		return notAProxy
	case q.rules.Present.Any(message.Folded):
		return badRequest
	}

	if !strings.HasPrefix(q.Target, "/") && q.Target != "*" {
		q.Host, q.Target = splitAbsolute(q.Target)
	}
	if q.rules.Present.Any(message.Forwarding) && n.trusted.Contains(q.client.Address()) {
		believeForwarding(&q.Request)
	}

	r, ambiguous := n.routes.Load().match(q.buffer, q.Host, q.Target)
	switch {
	case r == nil:
		return noRoute
	case q.rules.Present.Any(message.Via) && strings.Contains(q.Header.Joined("Via"), r.pseudonym):
		return loop
	case !q.follow(r, r.hostFor(q.Host)):
		return badRequest
	}
	q.bypassed = ambiguous || routing.Bypasses(&r.rules.Bypass, &q.Request)
	return noFault
}

// splitAbsolute splits a target in absolute form. Its host counts as the Host
// field would, and is never dialled.
func splitAbsolute(absolute string) (host, target string) {
	_, rest, _ := strings.Cut(absolute, "://")
	i := strings.IndexAny(rest, "/?")
	if i < 0 {
		return rest, "/"
	}
	return rest[:i], "/" + strings.TrimPrefix(rest[i:], "/")
}

// follow applies a route's rules to the query, and names it. It reports whether the
// host and target are valid.
func (q *query) follow(r *route, host string) bool {
	q.route, q.rules.TTL, q.target = r, r.ttl, routing.Target(&r.rules.Query, q.Target)
	target := q.target
	if target == "*" && q.Method == http.MethodOptions {
		target = "/"
	}
	name, resource, err := r.appendName(q.buffer[:0], q.Scheme, host, target)
	if err != nil {
		return false
	}
	q.buffer, q.name = name, naming.Name(borrow(name))
	q.key = store.Key(q.name[:resource])

	if q.filtersCookies() {
		// Cookies that are dropped, or are part of the name, tell no two clients apart.
		switch cookies := routing.Cookies(&r.rules.Cookies, q.Header); {
		case cookies == "":
			q.rules.Present &^= message.Cookie
		case len(r.rules.Cookies.Keep) > 0:
			q.rules.Present &^= message.Cookie
			q.name = q.name.With(naming.Variant, cookies)
		}
	}
	return true
}

func (q *query) filtersCookies() bool {
	rules := &q.route.rules.Cookies
	return len(rules.Keep)+len(rules.Drop) > 0 && q.Header.Has("Cookie")
}

// prepare makes the upstream request, once.
func (n *Node) prepare(q *query, cacheable bool) {
	if q.upstream != nil {
		return
	}
	q.name = naming.Name(strings.Clone(string(q.name)))
	q.upstream = &message.Request{
		Method: strings.Clone(q.Method),
		Scheme: strings.Clone(q.Scheme),
		Host:   q.name.Host(),
		Target: strings.Clone(q.Target),
		Length: q.Length,
		Body:   q.Body,
	}
	h := n.forwardedHeader(q, cacheable)
	if cacheable {
		q.upstream.Target = strings.Clone(q.target)
		if q.filtersCookies() {
			// From the header as it came, which is what the name was made of.
			h = h.Without("Cookie")
			if cookies := routing.Cookies(&q.route.rules.Cookies, q.Header); cookies != "" {
				h += message.Line("Cookie", cookies)
			}
		}
		if q.route.compress {
			h = acceptOnlyBest(h)
		}
	}
	q.upstream.Header = h
	q.far = cacheable && n.startsFar(q)
}

// whole returns the upstream request for the whole object, whatever the client wants of it.
func (q *query) whole() message.Request {
	req := *q.upstream
	req.Method, req.Header = http.MethodGet, httpcache.Unconditional(req.Header)
	return req
}

// selecting returns the header against which variants are matched.
func (q *query) selecting() message.Header {
	if q.upstream != nil {
		return q.upstream.Header
	}
	if q.rules.Present.Any(message.Range) && q.route.compress {
		return acceptOnlyBest(q.Header)
	}
	return q.Header
}

func (n *Node) want(q *query) placement.Want {
	avoid := n.peers.Down()
	if q.avoid != nil {
		avoid = append(avoid, q.avoid...) // a copy: Down's slice has no room to spare
	}
	return placement.Want{Key: q.key, Final: q.final, Avoid: avoid}
}

// borrow returns b as a string without copying. b must not change while the
// string is in use.
func borrow(b []byte) string { return unsafe.String(unsafe.SliceData(b), len(b)) }

// remote is a client that is not on the other end of a front end's connection.
type remote struct {
	ctx     context.Context
	interim message.Interim
}

func (r remote) Context() context.Context { return r.ctx }
func (r remote) Sending() context.Context { return r.ctx }
func (remote) Address() netip.Addr        { return netip.Addr{} }

func (r remote) Interim(status int, header message.Header) {
	if r.interim != nil {
		r.interim(status, header)
	}
}
