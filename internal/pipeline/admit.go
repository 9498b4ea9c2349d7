package pipeline

import (
	"cmp"
	"net/http"
	"strings"

	"github.com/cairnproxy/cairn/internal/cache"
	"github.com/cairnproxy/cairn/internal/http/exchange"
	"github.com/cairnproxy/cairn/internal/http/httpcache"
	"github.com/cairnproxy/cairn/internal/http/message"
	"github.com/cairnproxy/cairn/internal/http/purgereq"
	"github.com/cairnproxy/cairn/internal/route"
	"github.com/cairnproxy/cairn/naming"
)

// action is what is to be done with a request.
type action uint8

const (
	get      action = iota // from the cache
	pass                   // to the origin, as it is
	purging                // it is a purge
	answer                 // a rule answers it
	redirect               // to HTTPS
	reject
)

// admission is an action, and the reason for a pass or a rejection.
type admission struct {
	action
	bypass   httpcache.UncacheableReason
	rejected exchange.ProxyError
	location string
}

func rejection(e exchange.ProxyError) admission { return admission{action: reject, rejected: e} }

// gate admits requests. It needs only the routes, so it can also say what would happen to one.
type gate struct {
	routes                       *route.Table
	maxTargetSize, maxHeaderSize int
}

// admit checks a request against the limits, finds its route and its rules, and names it.
func (g gate) admit(q *cache.Query) admission {
	if rejected := g.checkLimits(q); rejected != exchange.NoError {
		return rejection(rejected)
	}
	if !strings.HasPrefix(q.Target, "/") && q.Target != "*" {
		q.Host, q.Target = message.SplitAbsolute(q.Target)
	}
	if !q.Facts.Fragment { // a fragment has its scheme and host from the page already
		g.routes.RestoreURL(&q.Request, q.Rules.Present)
	}
	if purgereq.IsMethod(q.Method) { // before routing, since a purge's Host may be the cache's own name
		return admission{action: purging}
	}
	if location, redirects := g.routes.RedirectsToHTTPS(&q.Request.Request); redirects && isValid(q) {
		return admission{action: redirect, location: location}
	}

	r, ambiguous := g.routes.Match(q.Scratch, q.Host, q.Target)
	routed := r != nil
	if !routed {
		r = g.routes.Unrouted()
	}
	if r.HasRules() {
		var unclear bool
		q.Facts.Client, _ = g.routes.ClientAddress(&q.Request, q.Rules.Present)
		r, unclear = r.Apply(&q.Request.Request, &q.Facts)
		ambiguous = ambiguous || unclear
	}
	q.Route = r

	switch {
	case r.Answers() && isValid(q):
		return admission{action: answer}
	case r.Answers():
		return rejection(exchange.BadRequest)
	case !routed:
		return rejection(exchange.NoRoute)
	case r.MaxUploadSize > 0 && q.Length > r.MaxUploadSize:
		return rejection(exchange.UploadTooLarge)
	case q.Rules.Present.Any(message.Via) && r.Looped(q.Header):
		return rejection(exchange.Loop)
	}

	passes := ambiguous || r.Passes(&q.Request.Request)
	q.DropFields(r)
	if !q.ApplyRoute(r, r.HostFor(q.Host)) || !q.ApplyAlias(r.Alias(q.Host)) {
		return rejection(exchange.BadRequest)
	}
	switch bypass := q.Rules.Bypass(&q.Request.Request); {
	case bypass != httpcache.Storable:
		return admission{action: pass, bypass: bypass}
	case passes:
		return admission{action: pass, bypass: httpcache.Bypassed}
	}
	return admission{action: get}
}

// isValid reports whether a request's host and target may be put into a redirect.
func isValid(q *cache.Query) bool {
	_, err := naming.AppendResource(q.Scratch[:0], q.Scheme, cmp.Or(q.Host, "none"), q.Target)
	return err == nil
}

func (g gate) checkLimits(q *cache.Query) exchange.ProxyError {
	switch {
	case len(q.Target) > g.maxTargetSize:
		return exchange.TargetTooLong
	case len(q.Header) > g.maxHeaderSize:
		return exchange.HeaderTooLarge
	case q.Method == http.MethodConnect:
		return exchange.NotAProxy
	case q.Rules.Present.Any(message.Folded):
		return exchange.BadRequest
	}
	return exchange.NoError
}
