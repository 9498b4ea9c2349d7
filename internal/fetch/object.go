package fetch

import (
	"context"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/cairnproxy/cairn/internal/http/exchange"
	"github.com/cairnproxy/cairn/internal/http/httpcache"
	"github.com/cairnproxy/cairn/internal/http/message"
	"github.com/cairnproxy/cairn/internal/store"
)

// Object fetches an object, or the manifest of a large one. stored, if set, is revalidated.
func (f *Fetcher) Object(ctx context.Context, r *Request, stored *store.Object) exchange.Response {
	if r.FarRange && stored == nil && !r.Verbatim {
		return f.manifestOrWhole(ctx, r, "")
	}
	resp := f.whole(ctx, r, stored)
	storable := resp.Shareable() || (resp.Uncacheable == httpcache.TooLarge && !r.KnownTooLarge)
	if !storable || resp.OriginStatus != http.StatusOK || !resp.Header.HasElement("Accept-Ranges", "bytes") || !f.segmentable(r, &resp.Response) {
		return resp
	}
	if MayExpire(r.Upstream, f.opts.Now()) {
		return f.manifestOr(ctx, r, resp)
	}
	// What the origin has sent by now is lost, and the sooner it is stopped the less that is.
	resp.Close()
	return f.manifestOrWhole(ctx, r, httpcache.StrongValidator(resp.Header, f.opts.Now()))
}

// whole gets the whole object from the origin, or a 304 that confirms stored.
func (f *Fetcher) whole(ctx context.Context, r *Request, stored *store.Object) exchange.Response {
	req := *r.Upstream
	if !r.Verbatim {
		req = Whole(r.Upstream)
	}
	revalidating := !r.Verbatim && stored != nil && httpcache.HasValidator(stored.Header)
	if revalidating {
		req.Header += httpcache.Conditions(stored.Header)
	}

	resp, timing := f.send(ctx, r, &req)
	switch {
	case req.Method == http.MethodHead && resp.ProxyError == exchange.NoError:
		resp.Uncacheable = httpcache.Method
	case revalidating && resp.Status == http.StatusNotModified:
		if !f.refresh(r, &resp, stored, timing) {
			return f.Object(ctx, r, nil)
		}
	case revalidating && r.refusesConditions(&resp):
		resp.Close()
		return f.whole(ctx, r, nil)
	default:
		f.checkCacheable(r, &resp, timing)
	}
	if (req.Method == http.MethodHead && resp.Status == http.StatusOK) || resp.Status == http.StatusPartialContent || resp.Status == http.StatusNotModified {
		_, reason := r.checkRules(http.StatusOK, resp.Header, timing)
		resp.WholeIsShareable = reason == httpcache.Storable
	}
	return resp
}

// refusesConditions reports whether an error may be due to the conditions that a revalidation has
// added, as when a signature covers them.
func (r *Request) refusesConditions(resp *exchange.Response) bool {
	switch resp.OriginStatus {
	case http.StatusBadRequest, http.StatusPreconditionFailed, http.StatusNotImplemented:
		return true
	case http.StatusUnauthorized, http.StatusForbidden:
		return r.Rules.Present.Any(message.Authorization)
	}
	return false
}

// refresh turns a 304 into the stored response that it confirms. It reports false if the
// object has to be fetched anew.
func (f *Fetcher) refresh(r *Request, resp *exchange.Response, stored *store.Object, timing httpcache.Timing) bool {
	confirmed, readable := f.opts.Store.Open(stored)
	if !readable || !httpcache.Confirms(resp.Header, stored.Header) {
		confirmed.Close()
		return false
	}
	confirmed.Header = httpcache.Merge(stored.Header, resp.Header)
	resp.Response = confirmed
	f.checkCacheable(r, resp, timing)
	if !resp.Shareable() {
		return stored.Segmented == 0 // a manifest is of no use to one client alone
	}
	resp.Head.Segmented = stored.Segmented
	if f.opts.HasDisk && addsNothing(resp.Head, &stored.Head, timing.Received) {
		resp.AlreadyStored = true
		f.opts.Store.Touch(stored, timing.Received)
	}
	return true
}

// addsNothing reports whether a revalidated head is no better than the one before. An object
// that every request revalidates would otherwise be written to the disk for each.
func addsNothing(head, before *store.Head, now time.Time) bool {
	return head.Freshness.SingleUse() && before.Freshness.SingleUse() && before.Freshness.Age(now) < time.Minute &&
		slices.Equal(sortedLines(head.Header), sortedLines(before.Header))
}

func sortedLines(h message.Header) []string {
	return slices.Sorted(strings.Lines(string(h.Without("Date"))))
}
