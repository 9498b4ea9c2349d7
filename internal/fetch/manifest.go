package fetch

import (
	"context"
	"io"
	"net/http"
	"time"

	"github.com/cairnproxy/cairn/internal/http/compress"
	"github.com/cairnproxy/cairn/internal/http/exchange"
	"github.com/cairnproxy/cairn/internal/http/httpcache"
	"github.com/cairnproxy/cairn/internal/http/message"
)

// A large object is stored as a manifest and segments. The manifest is its header without
// a body, and ages, varies and is revalidated like any object. Each segment is an object
// too, whose name holds the version, so it never goes stale and never mixes with others.

// StartsFar reports whether a request's range can lie only in a large object.
func (f *Fetcher) StartsFar(request message.Header) bool {
	const endless = 1 << 62 // a range from the end starts near this, and tells nothing
	_, spans := httpcache.Ranges(request.Only("Range"), "", endless, f.opts.Now())
	return spans != nil && spans[0].Start >= f.opts.SegmentThreshold && spans[0].Start < endless/2
}

// segmentable reports whether a whole response is large, and has a validator that tells its
// bytes from any other version's.
func (f *Fetcher) segmentable(r *Request, resp *message.Response) bool {
	toBeCompressed := r.Route.Compress && compress.Worthwhile(resp) && resp.Length <= f.opts.MaxObjectSize
	return resp.Status == http.StatusOK && resp.Length > f.opts.SegmentThreshold && !toBeCompressed &&
		httpcache.StrongValidator(resp.Header, f.opts.Now()) != ""
}

func (f *Fetcher) manifestOrWhole(ctx context.Context, r *Request, validator string) exchange.Response {
	if resp, ok := f.manifest(ctx, r, validator); ok {
		return resp
	}
	return f.whole(ctx, r, nil)
}

// manifestOr returns the object's manifest if the origin serves ranges of it, and otherwise whole.
// It keeps whole open meanwhile, since a link may be good for only one request. The timeout is
// short because an origin that serves one request at a time would never answer.
func (f *Fetcher) manifestOr(ctx context.Context, r *Request, whole exchange.Response) exchange.Response {
	ctx, cancel := context.WithTimeout(ctx, 2*time.Second)
	defer cancel()
	resp, ok := f.manifest(ctx, r, httpcache.StrongValidator(whole.Header, f.opts.Now()))
	if !ok || resp.Head == nil || resp.Head.Segmented == 0 {
		resp.Close()
		return whole
	}
	whole.Close()
	return resp
}

// manifest asks for an object's first byte, which shows whether the origin really serves
// ranges of it. If validator is set, it must be unchanged. It reports false if the object
// has to be fetched whole.
func (f *Fetcher) manifest(ctx context.Context, r *Request, validator string) (_ exchange.Response, ok bool) {
	req, firstByte := Whole(r.Upstream), httpcache.Span{End: 1}
	req.Header += firstByte.Request()
	resp, timing := f.send(ctx, r, &req)
	aboutTheRange := resp.Status == http.StatusPartialContent || resp.Status == http.StatusRequestedRangeNotSatisfiable
	if resp.Status == http.StatusOK || (validator == "" && !aboutTheRange) {
		f.checkCacheable(r, &resp, timing)
		return resp, true
	}
	_, _ = io.CopyN(io.Discard, resp.Reader(), 2) // so that the connection is kept
	resp.Close()

	sent, size := httpcache.ParseContentRange(resp.Header)
	if resp.Status != http.StatusPartialContent || sent != firstByte {
		return exchange.Response{}, false
	}
	resp.Response = message.Response{Status: http.StatusOK, Header: httpcache.PartialHeader(resp.Header).Without("Content-Range"), Length: size}
	if !f.segmentable(r, &resp.Response) || (validator != "" && validator != httpcache.StrongValidator(resp.Header, f.opts.Now())) {
		return exchange.Response{}, false
	}
	resp.Length = 0
	f.checkCacheable(r, &resp, timing)
	if !resp.Shareable() {
		return exchange.Response{}, false
	}
	resp.Head.Segmented = size
	return resp, true
}
