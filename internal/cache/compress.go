package cache

import (
	"context"

	"github.com/cairnproxy/cairn/internal/http/compress"
	"github.com/cairnproxy/cairn/internal/http/exchange"
	"github.com/cairnproxy/cairn/internal/http/httpcache"
	"github.com/cairnproxy/cairn/internal/http/message"
)

// On a route that compresses, the origin is asked only for plain bodies. An encoded
// one is a variant like any other, which the owner makes from the plain one.

// coding returns the coding that a request is to get, or "". It needs the upstream request.
func (q *Query) coding(mode fetchMode) compress.Coding {
	if !q.Route.Compress || mode == pass || q.segment != nil {
		return ""
	}
	return compress.Choose(q.upstream.Header)
}

// isCompressible reports whether the cache should compress a response. A page with includes is left
// out, because it is compressed as it is assembled.
func (q *Query) isCompressible(plain *exchange.Response) bool {
	return compress.Worthwhile(&plain.Response) && !q.Route.IsTemplate(plain.Header)
}

// needsPlain reports whether this node is to compress the object, and does not have it yet.
func (a *attempt) needsPlain(mode fetchMode) bool {
	return a.owner == "" && a.plain == nil && a.coding(mode) != ""
}

// getPlain runs one search for the plain object, and then one for the encoded variant with the
// plain one in hand. So requests for the variant collapse too, and it is compressed once.
func (c *Cache) getPlain(a *attempt) outcome {
	upstream, plainQuery := *a.upstream, *a.Query
	upstream.Header = upstream.Header.Without("Accept-Encoding")
	plainQuery.upstream = &upstream
	// The encoded body is shared, so the reading of the plain one must outlast this client.
	ctx, cancel := context.WithCancel(context.Background())
	detach := context.AfterFunc(a.Client.Context(), cancel)
	plainQuery.Client = clientUntil{a.Client, ctx}
	generation := c.opts.Purges.Generation()
	plain := c.get(&plainQuery, search{mode: a.mode, avoid: a.avoid, retries: a.retries, final: true})
	if !plain.Shareable() || !a.isCompressible(&plain) || (a.fromPeer && isArriving(&plain)) {
		c.withdraw(a, &plain)
		a.result.Response = plain
		return answered
	}
	defer plain.Close()
	if !detach() {
		a.result = failure(exchange.Cancelled)
		return answered
	}
	head := *plain.Head
	head.PurgeGeneration = max(head.PurgeGeneration, generation)
	plain.Head = &head

	encoded := c.get(a.Query, search{mode: a.mode, avoid: a.avoid, retries: a.retries, final: true, variant: head.Variant.Group(a.selectingHeader()), plain: &plain})
	if encoded.Source != exchange.FromProxy {
		encoded.Personal, encoded.CacheStatus = plain.Personal, plain.CacheStatus
	}
	a.result.Response = encoded
	return answered
}

// isArriving reports whether a body is a stream of unknown length. Its encoder must flush each
// piece at once, so the encoded bytes depend on timing, and no other node could resume them. The
// node that has the client therefore compresses such a body itself: if the owner dies, it resumes
// the plain body.
func isArriving(plain *exchange.Response) bool {
	return plain.Stream != nil && plain.Length == message.UnknownLength
}

// compressForOwner encodes a plain body that the owner has left to this node; see isArriving.
func (c *Cache) compressForOwner(a *attempt) {
	if plain := a.result.Response; !a.fromPeer && a.coding(a.mode) != "" && isArriving(&plain) && plain.Shareable() && a.isCompressible(&plain) {
		a.plain = &plain
		c.compress(a)
	}
}

// clientUntil is a client that counts as gone only when ctx ends.
type clientUntil struct {
	exchange.Client
	ctx context.Context
}

func (c clientUntil) Context() context.Context { return c.ctx }

// compress takes the body of the plain response, and encodes it. If the origin has only
// confirmed the same bytes, the stored variant saves the work.
func (c *Cache) compress(a *attempt) outcome {
	r, plain, coding := &a.result, a.plain.Response, compress.Choose(a.upstream.Header)
	encode := coding.EncodeRepeatably
	if isArriving(a.plain) || !c.opts.Cluster.InFleet() {
		encode = coding.Encode
	}
	r.Response = *a.plain
	a.plain.SetBody(message.Response{})

	head := *r.Head
	head.Header = coding.Header(head.Header)
	head.Variant = httpcache.VariantOf(a.selectingHeader(), head.Header+head.Variant.Implied(a.selectingHeader(), head.Header))
	r.Head, r.Header = &head, head.Header

	if a.stored != nil && isEncodingOf(a.stored.Header, plain.Header, coding) {
		if earlier, readable := c.opts.Store.Open(a.stored); readable {
			plain.Close()
			r.SetBody(earlier)
			return fetched
		}
	}
	c.opts.Counters.Compressions.Inc()
	r.SetBody(message.Response{Length: message.UnknownLength, Stream: encode(plain)})
	return fetched
}

// encodeAsOriginWould gzips an uncacheable response that varies on Accept-Encoding. The cache has
// asked for a plain body in the hope of storing it, and the origin would otherwise have compressed
// it. Later requests find the hit-for-miss marker, and keep their own Accept-Encoding.
func (a *attempt) encodeAsOriginWould() {
	r := &a.result
	if a.mode == pass || a.fromPeer || a.asker != byClient || !a.Route.Compress || r.Head != nil || a.asksForPart() || r.Source != exchange.FromOrigin {
		return
	}
	if r.Header.HasElement("Vary", "Accept-Encoding") && httpcache.Accepts(a.Header, string(compress.Gzip)) && a.isCompressible(&r.Response) && !r.Header.Has("Trailer") {
		r.Header = compress.Gzip.Header(r.Header)
		r.SetBody(message.Response{Length: message.UnknownLength, Stream: compress.Gzip.Encode(r.Response.Response)})
	}
}

func isEncodingOf(encoded, plain message.Header, coding compress.Coding) bool {
	etag := plain.Get("ETag")
	return etag != "" && encoded.Get("ETag") == "W/"+etag && encoded.Get("Content-Encoding") == string(coding)
}

// acceptOnlyBest leaves a request with the one coding that it is to get. A range is
// of the plain body, whose bytes are the same at every node.
func acceptOnlyBest(h message.Header) message.Header {
	best := compress.Choose(h)
	h = h.Without("Accept-Encoding")
	if best == "" || h.Has("Range") {
		return h
	}
	return h + message.Line("Accept-Encoding", string(best))
}
