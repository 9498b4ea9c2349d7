package proxy

import (
	"context"
	"errors"
	"io"
	"net/http"
	"time"

	"github.com/cairnproxy/cairn/internal/http/httpcache"
	"github.com/cairnproxy/cairn/internal/http/message"
	"github.com/cairnproxy/cairn/internal/store"
)

// maxIgnored is how much is read and thrown away to reach a segment, from an origin that
// has ignored its range for once.
const maxIgnored = 64 << 20

// fetchSegment asks the origin for the query's segment.
func (n *Node) fetchSegment(ctx context.Context, q *query) answer {
	span := q.segment.span()
	// The body outlives the query, and its client.
	source := &rangeBody{node: n, ctx: ctx, left: span, query: query{upstream: q.upstream, route: q.route, rules: q.rules, segment: q.segment, client: remote{ctx: ctx}}}
	var a answer
	var timing httpcache.Timing
	// A route's origins may each have their own validator for the same file, so each further
	// one adds four tries.
	for range 1 + 4*(len(q.route.addresses)-1) {
		if a, timing = source.ask(); a.fault != objectChanged {
			break
		}
	}
	if a.fault != noFault {
		return a
	}

	// The manifest says who may have it and for how long, so only its tags matter here.
	a.Response = message.Response{Status: http.StatusOK, Header: a.Header.Only("Surrogate-Key", "Cache-Tag"), Length: span.Len(), Stream: source}
	if a.refusal == httpcache.Storable {
		const forever = 100 * 365 * 24 * time.Hour
		a.head = &store.Head{
			Name: q.name, Status: a.Status, Header: a.Header, Cost: costOf(timing), Since: q.purges.Generation,
			Freshness: httpcache.Freshness{Born: timing.Received, Lifetime: forever, Audience: httpcache.Everyone},
		}
	}
	return a
}

// rangeBody is a segment as it comes from the origin, which may send less at a time than it
// is asked for.
type rangeBody struct {
	node  *Node
	ctx   context.Context
	query query
	left  httpcache.Span

	response message.Response
	part     io.LimitedReader // what that has of left
}

// ask asks for what is left. It sends no If-Range, with which the response need not repeat
// its validator. The answer has no body of its own.
func (b *rangeBody) ask() (answer, httpcache.Timing) {
	q, req := &b.query, b.query.whole()
	req.Header += b.left.Request()
	a, timing := b.node.sendTimed(b.ctx, q, &req)
	if a.fault != noFault {
		return a, timing
	}
	sent, size := httpcache.Span{End: a.Length}, a.Length
	if a.Status == http.StatusPartialContent {
		sent, size = httpcache.ParseContentRange(a.Header)
	}
	_, a.refusal = httpcache.Judge(&q.rules, http.StatusOK, a.Header, timing)

	fault := q.segment.check(&a, size, q.rules.Identity() != 0, timing.Received)
	if skip := b.left.Start - sent.Start; fault == noFault && (skip < 0 || skip > maxIgnored || sent.End <= b.left.Start) {
		fault = originBroken
	}
	if fault != noFault {
		a.Close()
		return fault.answer(), timing
	}
	b.response, a.Stream = a.Response, nil
	b.part = io.LimitedReader{R: &skipper{b.response.Reader(), b.left.Start - sent.Start}, N: min(sent.End, b.left.End) - b.left.Start}
	return a, timing
}

// check returns why the origin's answer is not of this version, as everyone gets it. Only a
// change counts against the version: anything else may be about one client or one moment.
func (v version) check(a *answer, size int64, identified bool, now time.Time) fault {
	switch a.Status {
	case http.StatusOK, http.StatusPartialContent:
	case http.StatusNotFound, http.StatusGone, http.StatusMovedPermanently, http.StatusPermanentRedirect, http.StatusRequestedRangeNotSatisfiable:
		if identified || a.Header.HasElement("Cache-Control", "private") {
			return segmentWithheld
		}
		return objectChanged
	default:
		if a.Status >= http.StatusInternalServerError || a.Status == http.StatusTooManyRequests {
			return originBroken
		}
		return segmentWithheld
	}
	personal := a.refusal != httpcache.Storable && a.refusal != httpcache.SetCookie
	switch {
	case personal, (identified && varyOf(a.Header) != v.vary), a.Header.Get("Content-Encoding") != v.encoding:
		return segmentWithheld
	case httpcache.StrongValidator(a.Header, now) != v.validator, size > 0 && size != v.size, varyOf(a.Header) != v.vary:
		return objectChanged
	}
	return noFault
}

func (b *rangeBody) Read(p []byte) (int, error) {
	if b.part.N == 0 {
		_, _ = b.response.Reader().Read(make([]byte, 1)) // its end, so that the connection is kept
		if b.response.Close(); b.left.Len() == 0 {
			return 0, io.EOF
		}
		if a, _ := b.ask(); a.fault != noFault {
			return 0, errors.New(a.fault.describe().text)
		}
	}
	n, err := b.part.Read(p)
	if b.left.Start += int64(n); b.part.N == 0 {
		return n, nil
	}
	if errors.Is(err, io.EOF) {
		err = io.ErrUnexpectedEOF
	}
	return n, err
}

func (*rangeBody) Trailer() message.Header { return "" }

func (b *rangeBody) Close() error {
	b.response.Close()
	return nil
}
