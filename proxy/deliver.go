package proxy

import (
	"net/http"
	"slices"
	"strings"

	"github.com/cairnproxy/cairn/internal/fetch/origin"
	"github.com/cairnproxy/cairn/internal/http/httpcache"
	"github.com/cairnproxy/cairn/internal/http/message"
	"github.com/cairnproxy/cairn/naming"
)

// deliver fits a whole response to what this client asked of it.
func (n *Node) deliver(q *query, a *answer) {
	if q.route != nil {
		a.edits = q.route.responseEdits
	}
	var large *assembly
	if a.head != nil && a.head.Segmented > 0 {
		large = n.assemble(q, a)
	}
	// What the origin said to the client's very request stands as it is.
	if a.source != fromProxy && (a.head != nil || q.sharing != direct) {
		switch present := q.rules.Present; {
		case present.Any(message.Conditional) && httpcache.NotModified(q.Header, a.Status, a.Header, n.now()):
			a.Close()
			a.Status, a.Header, a.Length = http.StatusNotModified, httpcache.NotModifiedHeader(a.Header), 0
		case present.Any(message.Range):
			deliverRanges(q, a, n.now())
		}
	}
	if a.Status != http.StatusOK && a.source != fromProxy {
		mapLocation(q, a)
	}
	if q.Method == http.MethodHead {
		a.Close()
	}
	if large != nil && a.Stream != nil {
		large.begin(a)
	}
}

// mapLocation points a redirect back at the cache, if the origin was sent another
// Host than the client's and used it.
func mapLocation(q *query, a *answer) {
	location := a.Header.Get("Location")
	if location == "" || q.Host == "" || q.route.keepsHost(q.Host) {
		return
	}
	scheme, _, _ := strings.Cut(location, "://")
	target, err := naming.FromURL(location)
	if err != nil || (target.Host() != q.name.Host() && !slices.ContainsFunc(q.route.addresses, func(o origin.Address) bool { return o.Host == target.Host() })) {
		return
	}
	// A move to https that is then undone would send the client round in circles.
	if strings.EqualFold(scheme, "https") && q.Scheme != "https" && q.route.addresses[0].Scheme != "https" {
		return
	}
	if _, err := naming.AppendResource(nil, q.Scheme, q.Host, "/"); err == nil {
		_, path := splitAbsolute(location)
		a.Header = a.Header.Set("Location", q.Scheme+"://"+q.Host+path)
	}
}
