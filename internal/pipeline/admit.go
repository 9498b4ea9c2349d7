package pipeline

import (
	"net/http"
	"strings"

	"github.com/cairnproxy/cairn/internal/cache"
	"github.com/cairnproxy/cairn/internal/http/exchange"
	"github.com/cairnproxy/cairn/internal/http/httpcache"
	"github.com/cairnproxy/cairn/internal/http/message"
	"github.com/cairnproxy/cairn/internal/route"
)

// admit checks a request against the limits, finds its route, and names it. bypass is the reason
// why the cache has no part in the request, or Storable.
func (p *Pipeline) admit(q *cache.Query) (bypass httpcache.UncacheableReason, rejected exchange.ProxyError) {
	if rejected := p.checkLimits(q); rejected != exchange.NoError {
		return bypass, rejected
	}
	if !strings.HasPrefix(q.Target, "/") && q.Target != "*" {
		q.Host, q.Target = message.SplitAbsolute(q.Target)
	}
	p.opts.Routes.RestoreURL(&q.Request, q.Rules.Present)

	r, ambiguous := p.opts.Routes.Match(q.Scratch, q.Host, q.Target)
	switch {
	case r == nil:
		return bypass, exchange.NoRoute
	case q.Rules.Present.Any(message.Via) && r.Looped(q.Header):
		return bypass, exchange.Loop
	}

	bypassed := ambiguous || route.Bypasses(&r.Rules.Bypass, &q.Request.Request)
	if q.Method != methodPurge {
		q.DropFields(r)
	}
	if !q.ApplyRoute(r, r.HostFor(q.Host)) || !q.ApplyAlias(r.Alias(q.Host)) {
		return bypass, exchange.BadRequest
	}
	bypass = q.Rules.Bypass(&q.Request.Request)
	if bypass == httpcache.Storable && bypassed {
		bypass = httpcache.Bypassed
	}
	return bypass, exchange.NoError
}

func (p *Pipeline) checkLimits(q *cache.Query) exchange.ProxyError {
	switch {
	case len(q.Target) > p.opts.MaxTargetSize:
		return exchange.TargetTooLong
	case len(q.Header) > p.opts.MaxHeaderSize:
		return exchange.HeaderTooLarge
	case p.opts.MaxUploadSize > 0 && q.Length > p.opts.MaxUploadSize:
		return exchange.UploadTooLarge
	case q.Method == http.MethodConnect:
		return exchange.NotAProxy
	case q.Rules.Present.Any(message.Folded):
		return exchange.BadRequest
	}
	return exchange.NoError
}
