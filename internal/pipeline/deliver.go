package pipeline

import (
	"net/http"
	"slices"
	"strings"

	"github.com/cairnproxy/cairn/internal/cache"
	"github.com/cairnproxy/cairn/internal/fetch/origin"
	"github.com/cairnproxy/cairn/internal/http/exchange"
	"github.com/cairnproxy/cairn/internal/http/httpcache"
	"github.com/cairnproxy/cairn/internal/http/message"
	"github.com/cairnproxy/cairn/naming"
)

// deliver fits a whole response to what this client asked of it.
func (p *Pipeline) deliver(q *cache.Query, r *exchange.Response) {
	var large *assembly
	if r.Head != nil && r.Head.Segmented > 0 {
		large = p.assemble(q, r)
	}
	// If the origin saw the client's own conditions and range, its response is passed on unchanged.
	if r.Source != exchange.FromProxy && (r.Head != nil || !r.Verbatim) {
		switch present := q.Rules.Present; {
		case present.Any(message.Conditional) && httpcache.NotModified(q.Header, r.Status, r.Header, p.opts.Now()):
			r.Close()
			r.Status, r.Header, r.Length = http.StatusNotModified, httpcache.NotModifiedHeader(r.Header), 0
		case present.Any(message.Range):
			status, spans := q.Ranges(&r.Response, p.opts.Now())
			cutRanges(&r.Response, status, spans)
		}
	}
	if r.Status != http.StatusOK && r.Source != exchange.FromProxy {
		mapLocation(q, &r.Response)
	}
	if large != nil && r.Stream != nil && q.Method != http.MethodHead {
		large.begin(r)
	}
	if q.Route != nil {
		if r.Source == exchange.FromProxy && r.ProxyError != exchange.NoError {
			q.Route.ApplyErrorPage(&r.Response)
		}
		r.Edits = q.Route.ResponseEdits(r.Status, &q.Request.Request, q.Facts.Client)
	}
	if q.Method == http.MethodHead {
		r.Close()
	}
}

// mapLocation points a redirect back at the cache, if the origin was sent another
// Host than the client's and used it.
func mapLocation(q *cache.Query, r *message.Response) {
	location, origins := r.Header.Get("Location"), q.Route.Addresses
	if location == "" || q.Host == "" || q.Route.KeepsHost(q.Host) || q.Host == q.Name.Host() {
		return
	}
	scheme, _, _ := strings.Cut(location, "://")
	target, err := naming.FromURL(location)
	if err != nil || (target.Host() != q.Name.Host() && !slices.ContainsFunc(origins, func(o origin.Address) bool { return o.Host == target.Host() })) {
		return
	}
	// A move to https that is then undone would send the client round in circles.
	if strings.EqualFold(scheme, "https") && q.Scheme != "https" && origins[0].Scheme != "https" {
		return
	}
	if _, err := naming.AppendResource(nil, q.Scheme, q.Host, "/"); err == nil {
		_, path := message.SplitAbsolute(location)
		r.Header = r.Header.Set("Location", q.Scheme+"://"+q.Host+path)
	}
}
