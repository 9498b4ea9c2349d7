package proxy

import (
	"github.com/cairnproxy/cairn/internal/http/compress"
	"github.com/cairnproxy/cairn/internal/http/httpcache"
	"github.com/cairnproxy/cairn/internal/http/message"
	"github.com/cairnproxy/cairn/internal/store"
)

// On a route that compresses, the origin is asked only for plain bodies. An encoded
// one is a variant like any other, which the owner makes from the plain one.

// coding returns the coding that the query is to get, once it is prepared.
func (q *query) coding() compress.Coding {
	if !q.route.compress || q.sharing == direct || q.segment != nil {
		return ""
	}
	return compress.Choose(q.upstream.Header)
}

// resolveEncoded resolves the plain object, and then the query with that in hand.
func (n *Node) resolveEncoded(q *query) answer {
	upstream := *q.upstream
	upstream.Header = upstream.Header.Without("Accept-Encoding")
	inner := *q
	inner.upstream, inner.variant, inner.final = &upstream, "", true

	since := n.purges.Generation()
	plain := n.resolve(&inner)
	if !plain.shareable() || !compress.Worthwhile(&plain.Response) {
		q.sharing = inner.sharing
		return plain
	}
	head := *plain.head
	head.Since = max(head.Since, since)
	plain.head, q.plain = &head, &plain
	defer plain.Close()

	q.final, q.variant = true, head.Variant.Group(q.selecting())
	a := n.resolve(q)
	q.plain = nil
	if a.source != fromProxy {
		a.personal, a.report = plain.personal, plain.report
	}
	return a
}

// encode takes the query's plain answer, and returns it encoded. held, an earlier
// result, saves the work if the origin has only confirmed the same bytes.
func (n *Node) encode(q *query, held *store.Object) answer {
	a, coding := *q.plain, q.coding()
	q.plain.Stream, q.plain.Bytes, q.plain = nil, nil, nil
	plain, head := a.Response, *a.head
	head.Header = coding.Header(head.Header)
	head.Variant = httpcache.VariantOf(q.selecting(), head.Header)
	a.head, a.Header, a.object = &head, head.Header, nil

	etag := plain.Header.Get("ETag")
	if held != nil && etag != "" && held.Header.Get("ETag") == "W/"+etag && held.Header.Get("Content-Encoding") == string(coding) {
		if earlier, readable := n.store.Open(held); readable {
			plain.Close()
			a.Length, a.Bytes, a.Stream = earlier.Length, earlier.Bytes, earlier.Stream
			return a
		}
	}
	n.counters.compressions.Inc()
	a.Length, a.Bytes, a.Stream = message.UnknownLength, nil, coding.Encode(plain)
	return a
}

// variantOf returns the variant of a response from the origin, and may add to its Vary.
func (q *query) variantOf(r *message.Response) *httpcache.Variant {
	request := q.selecting()
	switch {
	case !q.route.compress || r.Header.Has("Content-Encoding"):
	case !compress.Worthwhile(r): // it suits a client that would have liked it encoded, too
		request = request.Set("Accept-Encoding", string(compress.Gzip))
	case !r.Header.HasElement("Vary", "Accept-Encoding"):
		r.Header += message.Line("Vary", "Accept-Encoding")
	}
	return httpcache.VariantOf(request, r.Header)
}

// acceptOnlyBest leaves a request with the one coding that it is to get. A range is
// of the plain body, whose bytes are the same at every node.
func acceptOnlyBest(h message.Header) message.Header {
	best := compress.Choose(h)
	if h = h.Without("Accept-Encoding"); best == "" || h.Has("Range") {
		return h
	}
	return h + message.Line("Accept-Encoding", string(best))
}
