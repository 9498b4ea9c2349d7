package proxy

import (
	"context"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/cairnproxy/cairn/internal/fleet/purge"
	"github.com/cairnproxy/cairn/internal/http/httpcache"
	"github.com/cairnproxy/cairn/internal/http/message"
	"github.com/cairnproxy/cairn/internal/store"
)

// fetchWhole gets the whole object from the origin, or its word that held is still good.
func (n *Node) fetchWhole(ctx context.Context, q *query, held *store.Object) answer {
	req := *q.upstream
	validating := q.sharing != direct && held != nil && httpcache.HasValidator(held.Header)
	if q.sharing != direct {
		req = q.whole()
	}
	if validating {
		req.Header += httpcache.Conditions(held.Header)
	}

	a, timing := n.sendTimed(ctx, q, &req)
	if req.Method == http.MethodHead && a.fault == noFault {
		a.refusal = httpcache.Method
		return a
	}
	if !validating || a.Status != http.StatusNotModified {
		return n.judge(q, a, timing)
	}

	confirmed, readable := n.store.Open(held)
	if !readable || !httpcache.Confirms(a.Header, held.Header) {
		confirmed.Close()
		return n.fetchOrigin(ctx, q, nil)
	}
	confirmed.Header = httpcache.Merge(held.Header, a.Header)
	a.Response = confirmed
	a = n.judge(q, a, timing)
	if a.unkept = n.disk.dir != nil && a.shareable() && addsNothing(a.head, &held.Head, timing.Received); a.unkept {
		n.store.Touch(held, timing.Received)
	}
	if held.Segmented == 0 {
		return a
	}
	if !a.shareable() { // a manifest is of no use to one client alone
		return n.fetchOrigin(ctx, q, nil)
	}
	a.head.Segmented = held.Segmented
	return a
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

func (n *Node) sendTimed(ctx context.Context, q *query, req *message.Request) (answer, httpcache.Timing) {
	sent := n.now()
	a := n.send(ctx, q, req, uriMiss)
	return a, httpcache.Timing{Sent: sent, Received: n.now()}
}

// judge gives the origin's answer a head, if it may be shared.
func (n *Node) judge(q *query, a answer, timing httpcache.Timing) answer {
	if a.fault != noFault {
		return a
	}
	if !message.HasBody(a.Status) {
		a.Length = 0
	}
	freshness, refusal := httpcache.Judge(&q.rules, a.Status, a.Header, timing)
	switch {
	case refusal != httpcache.Storable:
	case a.Length > int64(n.cfg.MaxObjectSize), a.Length == message.UnknownLength && n.marks.tooLarge(q, timing.Received):
		refusal = httpcache.TooLarge
	case hasMoreTags(a.Header, n.cfg.MaxTags):
		refusal = httpcache.TooManyTags
	}
	if a.refusal = refusal; refusal != httpcache.Storable {
		return a
	}
	variant := q.variantOf(&a.Response)
	a.head = &store.Head{
		Name:      q.name,
		Status:    a.Status,
		Header:    httpcache.Shared(a.Header),
		Freshness: freshness,
		Variant:   variant,
		Cost:      costOf(timing),
		Since:     q.purges.Generation,
	}
	a.personal = httpcache.CookiesOf(a.Header) + a.Header.Only("Age")
	a.Header, a.age = a.head.Header, freshness.Age(timing.Received)
	return a
}

func hasMoreTags(h message.Header, limit int) bool {
	for range purge.Tags(h) {
		if limit--; limit < 0 {
			return true
		}
	}
	return false
}

// costOf returns what losing an object would cost. The floor keeps the jitter of
// a quick origin from passing for a difference between its objects.
func costOf(timing httpcache.Timing) float32 {
	const floor = 5 * time.Millisecond
	return float32(floor+max(timing.Received.Sub(timing.Sent), 0)) / float32(time.Millisecond)
}

// send sends req to the query's origin, and returns whatever comes of it.
func (n *Node) send(ctx context.Context, q *query, req *message.Request, why miss) answer {
	n.counters.originRequests.Inc()
	resp, err := q.route.do(ctx, *req, q.client.Interim)
	if err == nil {
		if resp.Stream != nil && resp.Status != http.StatusSwitchingProtocols {
			resp.Stream = metered{resp.Stream, n.counters.originBytes}
		}
		return answer{Response: resp, report: report{source: fromOrigin, miss: why, status: resp.Status}}
	}
	a := faultOf(err).answer()
	a.miss = why
	if a.fault.ofOrigin() {
		n.counters.originFailures.Inc()
		q.route.complain.Do(func() { n.logger.Warn("the origin failed", "origin", q.route.id, "cause", err) })
	}
	return a
}
