package cache

import (
	"cmp"
	"net/http"
	"net/url"
	"strings"

	"golang.org/x/net/http/httpguts"

	"github.com/cairnproxy/cairn/internal/http/message"
	"github.com/cairnproxy/cairn/internal/store"
	"github.com/cairnproxy/cairn/naming"
)

// A lone node sends its origin the address that a client has used; see [route.Route.Alias]. A response
// that may depend on that alias is stored under a name that ends in it. Any other has the bare name,
// and serves every alias.

// ApplyAlias adds an alias, which may be empty, to the name that ApplyRoute has made. It reports
// whether the alias is a valid Host.
func (q *Query) ApplyAlias(alias string) bool {
	if alias == "" {
		return true
	}
	q.Scratch = append(append(append(q.Scratch[:0], q.Name...), byte(naming.Variant)), alias...)
	q.Name, q.alias = naming.Name(message.Borrow(q.Scratch)), alias
	return httpguts.ValidHostHeader(alias) && !strings.Contains(alias, "%")
}

// bareName returns the name that all aliases share.
func (q *Query) bareName() naming.Name {
	if q.alias == "" {
		return q.Name
	}
	return q.Name[:len(q.Name)-len(q.alias)-1]
}

// lookupFunc is a lookup of [store.Store].
type lookupFunc func(key uint64, name naming.Name, request message.Header) (match, otherVariant *store.Object)

// find looks under the bare name and then, unless that has a 200, under the name with the alias.
func (q *Query) find(lookup lookupFunc) (match, otherVariant *store.Object) {
	match, otherVariant = lookup(q.Key, q.bareName(), q.selectingHeader())
	if q.alias == "" || (match != nil && match.Status == http.StatusOK) {
		return match, otherVariant
	}
	match, other := lookup(q.Key, q.Name, q.selectingHeader())
	return match, cmp.Or(other, otherVariant)
}

// withoutAlias returns the head under the bare name if the response cannot depend on the alias: the
// alias differs from the origin's own host only in its port, and the response is a 200 that
// mentions neither that host nor that port. Such an object is still a hit after the node's port has
// changed.
func withoutAlias(head *store.Head, body []byte, alias string) *store.Head {
	if alias == "" || head.Status != http.StatusOK || (len(body) > 0 && head.Header.Has("Content-Encoding")) || head.Header.HasElement("Vary", "Host") {
		return head
	}
	bare, named := strings.CutSuffix(string(head.Name), string(rune(naming.Variant))+alias)
	used, own := url.URL{Host: alias}, url.URL{Host: head.Name.Host()}
	mentions := func(text string) bool {
		return text != "" && (strings.Contains(string(head.Header), text) || strings.Contains(message.Borrow(body), text))
	}
	if !named || used.Hostname() != own.Hostname() || mentions(used.Hostname()) || mentions(used.Port()) {
		return head
	}
	renamed := *head
	renamed.Name = naming.Name(bare)
	return &renamed
}
