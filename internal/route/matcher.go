package route

import (
	"cmp"
	"slices"
	"strings"

	"github.com/cairnproxy/cairn/internal/http/message"
	"github.com/cairnproxy/cairn/naming"
)

// matcher finds the most specific route for a host and a path. It must not be added to
// once it is in use.
type matcher[R comparable] struct {
	hosts *naming.Table[*hostRoutes[R]]
}

// hostRoutes is the routes of one host, and of the hosts beneath it, by path.
type hostRoutes[R comparable] struct {
	exact, beneath *naming.Table[R]
	all            []R
}

// newMatcher returns a matcher with no routes.
func newMatcher[R comparable]() *matcher[R] { return &matcher[R]{naming.NewTable[*hostRoutes[R]]()} }

// Add enters a route. host is a name, *. and a domain, or empty for any.
func (t *matcher[R]) Add(host, prefix string, route R) {
	domain, wild := strings.CutPrefix(host, "*.")
	labels, segments := split(nil, cmp.Or(domain, "any"), plainTarget(cmp.Or(prefix, "/")))
	if host == "" {
		labels, wild = "", true
	}
	s, found := t.hosts.Get(labels)
	if !found {
		s = &hostRoutes[R]{exact: naming.NewTable[R](), beneath: naming.NewTable[R]()}
		t.hosts.Set(labels, s)
	}
	s.all = append(s.all, route)
	if wild {
		s.beneath.Set(segments, route)
	} else {
		s.exact.Set(segments, route)
	}
}

// Match returns the route of a request. It works in scratch, and allocates nothing if
// that has room and the path is plain.
//
// Origins differ on whether a path such as /a/../b or /%62 means /b. If that would
// change the route, it is the route of /b, and ambiguous is set: no rule of one part
// of a site may be applied to a page of another.
func (t *matcher[R]) Match(scratch []byte, host, target string) (route R, ambiguous bool) {
	route = t.match(scratch, host, target)
	if plain := plainTarget(target); plain != target {
		asPlain := t.match(scratch, host, plain)
		return cmp.Or(asPlain, route), asPlain != route
	}
	return route, false
}

func (t *matcher[R]) match(scratch []byte, host, target string) (none R) {
	labels, segments := split(scratch[:0], cmp.Or(host, "any"), target)
	for prefix, s := range t.hosts.Matches(labels) {
		paths := s.beneath
		if prefix == labels {
			paths = s.exact
		}
		if route, found := paths.Longest(segments); found {
			return route
		}
	}
	return none
}

// OfHost returns the routes that some path of a host might take.
func (t *matcher[R]) OfHost(host string) (routes []R) {
	labels, _ := split(nil, host, "/")
	for _, s := range t.hosts.Matches(labels) {
		routes = append(routes, s.all...)
	}
	return slices.Clip(routes)
}

// split returns a request's host labels and its path, as names that lie in dst. A
// port, and a dot at the end of the host, play no part.
func split(dst []byte, host, target string) (labels, segments naming.Name) {
	if i := strings.LastIndexByte(host, ':'); i > strings.LastIndexByte(host, ']') {
		host = host[:i]
	}
	dst, err := naming.AppendResource(dst, "http", strings.TrimSuffix(host, "."), target)
	if err != nil { // such a request goes to the route for everything, if it goes anywhere
		return "\x01", "\x03"
	}
	name := naming.Name(message.Borrow(dst))
	i := strings.IndexByte(string(name), byte(naming.Path))
	return name[:i], name[i:]
}
