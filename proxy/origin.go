package proxy

import (
	"context"
	"errors"
	"net/http"
	"time"

	"github.com/cairnproxy/cairn/internal/httpcache"
	"github.com/cairnproxy/cairn/internal/message"
	"github.com/cairnproxy/cairn/internal/store"
)

// fetchOrigin gets the whole object from the origin, or its word that held is
// still good.
func (n *Node) fetchOrigin(ctx context.Context, q *query, held *store.Object) answer {
	req := *q.upstream
	validating := q.sharing != direct && held != nil && httpcache.HasValidator(held.Header)
	if q.sharing != direct {
		req.Method, req.Header = http.MethodGet, httpcache.Unconditional(req.Header)
	}
	if validating {
		req.Header += httpcache.Conditions(held.Header)
	}

	timing := httpcache.Timing{Sent: n.now()}
	a := n.send(ctx, q, &req, uriMiss)
	timing.Received = n.now()
	switch {
	case a.fault != noFault:
		return a
	case req.Method == http.MethodHead:
		a.refusal = httpcache.Method
		return a
	case validating && a.Status == http.StatusNotModified:
		if !httpcache.Confirms(a.Header, held.Header) {
			return n.fetchOrigin(ctx, q, nil)
		}
		a.Response = message.Response{
			Status: held.Status,
			Header: httpcache.Merge(held.Header, a.Header),
			Length: int64(len(held.Body)),
			Bytes:  held.Body,
		}
	case !message.HasBody(a.Status):
		a.Length = 0
	}

	freshness, refusal := httpcache.Judge(&q.rules, a.Status, a.Header, timing)
	if a.refusal = refusal; refusal != httpcache.Storable {
		return a
	}
	a.head = &store.Head{
		Name:      q.name,
		Status:    a.Status,
		Header:    httpcache.Shared(a.Header),
		Freshness: freshness,
		Variant:   httpcache.VariantOf(q.selecting(), a.Header),
		Cost:      costOf(timing),
	}
	a.personal = httpcache.CookiesOf(a.Header) + a.Header.Only("Age")
	a.Header, a.age = a.head.Header, freshness.Age(timing.Received)
	return a
}

// costOf returns what losing an object would cost. The floor keeps the jitter of
// a quick origin from passing for a difference between its objects.
func costOf(timing httpcache.Timing) float32 {
	const floor = 5 * time.Millisecond
	return float32(floor+max(timing.Received.Sub(timing.Sent), 0)) / float32(time.Millisecond)
}

// send sends req to the query's origin, and returns whatever comes of it.
func (n *Node) send(ctx context.Context, q *query, req *message.Request, why miss) answer {
	resp, err := q.route.origin.Do(ctx, req, q.client.Interim)
	if err == nil {
		return answer{Response: resp, report: report{source: fromOrigin, miss: why, status: resp.Status}}
	}
	a := faultOf(err).answer()
	a.miss = why
	if a.fault.ofOrigin() {
		q.route.complain.Do(func() { n.logger.Warn("the origin failed", "origin", q.route.id, "cause", err) })
	}
	return a
}

// pass sends a request that the cache has no part in, as it is.
func (n *Node) pass(q *query, reason httpcache.Reason) answer {
	n.prepare(q, false)
	q.sharing = direct
	if q.Body != nil && n.cfg.MaxUploadSize > 0 {
		q.upstream.Body = &limitedUpload{q.Body, int64(n.cfg.MaxUploadSize)}
	}
	why := bypassMiss
	if reason == httpcache.Method {
		why = methodMiss
	}

	ctx, cancel := context.WithCancel(q.client.Context())
	untie := context.AfterFunc(n.tasks.Context(), cancel)
	done := func() {
		untie()
		cancel()
	}
	a := n.send(ctx, q, q.upstream, why)
	a.refusal = reason
	if a.Stream == nil || a.Status == http.StatusSwitchingProtocols {
		done()
	} else {
		a.Stream = message.OnClose(a.Stream, done)
	}
	return a
}

var errUploadTooLarge = errors.New("the upload is over the limit")

// limitedUpload holds a body of unknown length to the limit.
type limitedUpload struct {
	message.Body
	left int64
}

func (u *limitedUpload) Read(p []byte) (int, error) {
	n, err := u.Body.Read(p)
	if u.left -= int64(n); u.left < 0 {
		return 0, errUploadTooLarge
	}
	return n, err
}
