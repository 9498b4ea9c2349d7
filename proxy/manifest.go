package proxy

import (
	"context"
	"io"
	"math"
	"net/http"

	"github.com/cairnproxy/cairn/internal/http/compress"
	"github.com/cairnproxy/cairn/internal/http/httpcache"
	"github.com/cairnproxy/cairn/internal/http/message"
	"github.com/cairnproxy/cairn/internal/store"
)

// A large object is stored as a manifest and segments. The manifest is its header without
// a body, and ages, varies and is revalidated like any object. Each segment is an object
// too, whose name holds the version, so it never goes stale and never mixes with others.

// segmentThreshold returns the size above which objects are segmented.
func (n *Node) segmentThreshold() int64 {
	if n.cfg.MaxObjectSize < segmentSize {
		return math.MaxInt64
	}
	return int64(n.cfg.SegmentThreshold)
}

// startsFar reports whether a client's range can lie only in a large object.
func (n *Node) startsFar(q *query) bool {
	if !q.rules.Present.Any(message.Range) {
		return false
	}
	const endless = 1 << 62 // a range from the end starts near this, and tells nothing
	_, spans := httpcache.Ranges(q.upstream.Header.Only("Range"), "", endless, n.now())
	return spans != nil && spans[0].Start >= n.segmentThreshold() && spans[0].Start < endless/2
}

// segmentable reports whether a whole response is large, and of bytes that can be told from
// any other version's.
func (n *Node) segmentable(q *query, r *message.Response) bool {
	wantedWhole := q.route.compress && compress.Worthwhile(r) && r.Length <= int64(n.cfg.MaxObjectSize)
	return r.Status == http.StatusOK && r.Length > n.segmentThreshold() && !wantedWhole && httpcache.StrongValidator(r.Header, n.now()) != ""
}

// fetchOrigin gets from the origin a segment, a whole object or the manifest of a large one.
func (n *Node) fetchOrigin(ctx context.Context, q *query, held *store.Object) answer {
	if q.segment != nil {
		return n.fetchSegment(ctx, q)
	}
	if q.far && held == nil && q.sharing != direct {
		if a, answered := n.fetchManifest(ctx, q, ""); answered {
			return a
		}
		return n.fetchWhole(ctx, q, nil)
	}

	a := n.fetchWhole(ctx, q, held)
	storable := a.shareable() || (a.refusal == httpcache.TooLarge && !n.marks.tooLarge(q, n.now()))
	if !storable || a.status != http.StatusOK || !a.Header.HasElement("Accept-Ranges", "bytes") || !n.segmentable(q, &a.Response) {
		return a
	}
	// What the origin has sent by now is lost, and the sooner it is stopped the less that is.
	a.Close()
	if manifest, answered := n.fetchManifest(ctx, q, httpcache.StrongValidator(a.Header, n.now())); answered {
		return manifest
	}
	return n.fetchWhole(ctx, q, nil)
}

// fetchManifest asks for an object's first byte, which shows whether the origin really serves
// ranges of it. If validator is set, it must be unchanged. It reports false if the object
// has to be fetched whole.
func (n *Node) fetchManifest(ctx context.Context, q *query, validator string) (_ answer, answered bool) {
	req, first := q.whole(), httpcache.Span{End: 1}
	req.Header += first.Request()
	a, timing := n.sendTimed(ctx, q, &req)
	if a.Status == http.StatusOK || (validator == "" && a.Status != http.StatusPartialContent && a.Status != http.StatusRequestedRangeNotSatisfiable) {
		return n.judge(q, a, timing), true
	}
	_, _ = io.CopyN(io.Discard, a.Reader(), 2) // so that the connection is kept
	a.Close()

	sent, size := httpcache.ParseContentRange(a.Header)
	if a.Status != http.StatusPartialContent || sent != first {
		return answer{}, false
	}
	a.Response = message.Response{Status: http.StatusOK, Header: partialHeader(a.Header).Without("Content-Range"), Length: size}
	if !n.segmentable(q, &a.Response) || (validator != "" && validator != httpcache.StrongValidator(a.Header, n.now())) {
		return answer{}, false
	}
	a.Length = 0
	if a = n.judge(q, a, timing); a.shareable() {
		a.head.Segmented = size
	}
	return a, a.shareable()
}
