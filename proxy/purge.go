package proxy

import (
	"context"

	"github.com/cairnproxy/cairn/internal/fleet/invalidation"
)

// Purge selects objects by exactly one of URL, Prefix, Tag and All.
type Purge struct {
	// URL is an absolute URL. It covers both schemes and every variant.
	URL string
	// Prefix is written as a URL, and matches whole path segments. One that ends in
	// a slash covers everything beneath it.
	Prefix string
	// Tag is one from a response's Surrogate-Key or Cache-Tag.
	Tag string
	// All is every object.
	All bool

	// Soft makes the objects stale instead of removing them, so that they can still
	// be revalidated, or served within their stale windows.
	Soft bool
}

// Purge removes objects from the whole fleet. It returns the names of the members
// that have not confirmed it; they apply it as soon as they hear from one that has.
// No other node serves the old objects again. An error means that p is not valid,
// and that nothing was purged.
func (n *Node) Purge(ctx context.Context, p Purge) (pending []string, err error) {
	return n.purger.Purge(ctx, invalidation.Selector(p))
}
