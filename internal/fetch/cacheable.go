package fetch

import (
	"time"

	"github.com/cairnproxy/cairn/internal/http/compress"
	"github.com/cairnproxy/cairn/internal/http/exchange"
	"github.com/cairnproxy/cairn/internal/http/httpcache"
	"github.com/cairnproxy/cairn/internal/http/message"
	"github.com/cairnproxy/cairn/internal/store"
)

// checkCacheable gives the origin's response a Head if it may be shared, and otherwise the
// reason why not. The rules of HTTP are in [httpcache.CheckCacheable]; the node's limits are here.
func (f *Fetcher) checkCacheable(r *Request, resp *exchange.Response, timing httpcache.Timing) {
	if resp.ProxyError != exchange.NoError {
		return
	}
	if !message.HasBody(resp.Status) {
		resp.Length = 0
	}
	freshness, reason := r.checkRules(resp.Status, resp.Header, timing)
	switch {
	case reason != httpcache.Storable:
	case resp.Length > f.opts.MaxObjectSize, resp.Length == message.UnknownLength && r.KnownTooLarge:
		reason = httpcache.TooLarge
	case f.hasTooManyTags(resp.Header):
		reason = httpcache.TooManyTags
	}
	resp.Uncacheable = reason
	if reason != httpcache.Storable {
		return
	}

	variant, age := r.variantOf(&resp.Response), resp.Header.Only("Age")
	resp.Header, resp.Personal = httpcache.Split(resp.Header)
	resp.Head = &store.Head{
		Name:            r.Name,
		Status:          resp.Status,
		Header:          resp.Header,
		Freshness:       freshness,
		Variant:         variant,
		Cost:            costOf(timing),
		PurgeGeneration: r.PurgeGeneration,
		Authorized:      r.Rules.Present.Any(message.Authorization),
	}
	if r.Rules.Identity() != 0 {
		resp.Head.Credentials = httpcache.Credentials(r.Upstream.Header)
	}
	if r.Rules.TTL.Force == 0 {
		resp.Personal += age
	}
	resp.Age = freshness.Age(timing.Received)
}

func (r *Request) checkRules(status int, h message.Header, timing httpcache.Timing) (httpcache.Freshness, httpcache.UncacheableReason) {
	if r.Route.ForbidsStoring(r.Upstream.Header, h) {
		return httpcache.Freshness{}, httpcache.Rule
	}
	rules := r.Rules
	rules.Target = r.Upstream.Target
	return httpcache.CheckCacheable(&rules, status, h, timing)
}

// variantOf returns the variant of a response. On a route that compresses it may add to its Vary.
func (r *Request) variantOf(resp *message.Response) *httpcache.Variant {
	request := r.Upstream.Header
	switch {
	case !r.Route.Compress || resp.Header.Has("Content-Encoding"):
	case !compress.Worthwhile(resp) || r.Route.IsTemplate(resp.Header): // so it also suits a client that would have liked it encoded
		request = request.Set("Accept-Encoding", string(compress.Gzip))
	case !resp.Header.HasElement("Vary", "Accept-Encoding"):
		resp.Header += message.Line("Vary", "Accept-Encoding")
	}
	return httpcache.VariantOf(request, resp.Header+r.Known.Implied(request, resp.Header))
}

func (f *Fetcher) hasTooManyTags(h message.Header) bool {
	count := 0
	for range f.opts.Tagger.Tags(h) {
		count++
		if count > f.opts.MaxTags {
			return true
		}
	}
	return false
}

// costOf returns what losing an object would cost. The floor keeps the jitter of
// a quick origin from passing for a difference between its objects.
func costOf(timing httpcache.Timing) float32 {
	const floor = 5 * time.Millisecond
	return float32(floor+max(timing.Received.Sub(timing.Sent), 0)) / float32(time.Millisecond)
}
