package proxy

import (
	"context"
	"fmt"
	"net/http"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/cairnproxy/cairn/internal/httpcache"
	"github.com/cairnproxy/cairn/internal/message"
	"github.com/cairnproxy/cairn/internal/store"
	"github.com/cairnproxy/cairn/internal/wire"
	"github.com/cairnproxy/cairn/naming"
)

// segmentSize is part of the disk and peer formats.
const segmentSize = 1 << 20

// version is the bytes that a manifest stands for.
type version struct {
	variant   uint64 // the manifest's ID
	size      int64
	validator string
	encoding  string
}

func versionIn(manifest *store.Head, now time.Time) version {
	return version{manifest.ID(), manifest.Segmented, httpcache.StrongValidator(manifest.Header, now), manifest.Header.Get("Content-Encoding")}
}

// segment is one piece of a version.
type segment struct {
	version
	index int64
}

func (s segment) span() httpcache.Span {
	return httpcache.Span{Start: s.index * segmentSize, End: min((s.index+1)*segmentSize, s.size)}
}

// name returns the name of the segment, given that of its manifest.
func (s segment) name(manifest naming.Name) naming.Name {
	digest := xxhash.Sum64String(fmt.Sprintf("%x %d %q %q", s.variant, s.size, s.validator, s.encoding))
	return manifest.With(naming.Segment, fmt.Sprintf("%016x-%d", digest, s.index))
}

func (s *segment) encode(w *wire.Writer) {
	if w.Bool(s != nil); s != nil {
		w.Fixed(s.variant)
		w.Int(s.size)
		w.Text(s.validator)
		w.Text(s.encoding)
		w.Int(s.index)
	}
}

func decodeSegment(r *wire.Reader) *segment {
	if !r.Bool() {
		return nil
	}
	s := &segment{version{r.Fixed(), r.Int(), r.Text(), r.Text()}, r.Int()}
	r.Require(s.size > 0 && s.size < 1<<62 && s.index >= 0 && s.index <= (s.size-1)/segmentSize)
	return s
}

// narrow makes a query for an object one for a segment of it.
func (q *query) narrow(s *segment) {
	if q.segment = s; s != nil {
		q.name = s.name(q.name)
		q.key = store.KeyOf(q.name)
	}
}

// fetchSegment asks the origin for a range. It sends no If-Range, with which the response
// need not repeat its validator.
func (n *Node) fetchSegment(ctx context.Context, q *query) (a answer) {
	// A route's origins may each have their own validator for the same file.
	for range 4*len(q.route.addresses) - 3 {
		if a = n.fetchRange(ctx, q); a.fault != objectChanged {
			break
		}
	}
	return a
}

func (n *Node) fetchRange(ctx context.Context, q *query) answer {
	s, req := q.segment, q.whole()
	req.Header += s.span().Request()
	a, timing := n.sendTimed(ctx, q, &req)
	switch status := a.Status; {
	case a.fault != noFault:
		return a
	case status >= http.StatusBadRequest && !a.telling() && status != http.StatusRequestedRangeNotSatisfiable:
		a.Close()
		return originBroken.answer()
	case status != http.StatusPartialContent || s.span().SizeIn(a.Header) != s.size ||
		httpcache.StrongValidator(a.Header, timing.Received) != s.validator || a.Header.Get("Content-Encoding") != s.encoding:
		a.Close()
		return objectChanged.answer()
	}

	// The origin may have made this one private. Otherwise the manifest says who may have
	// it and for how long, and only its tags matter here.
	_, a.refusal = httpcache.Judge(&q.rules, http.StatusOK, a.Header, timing)
	a.Status, a.Header, a.Length = http.StatusOK, a.Header.Only("Surrogate-Key", "Cache-Tag"), s.span().Len()
	if a.refusal == httpcache.Storable {
		const forever = 100 * 365 * 24 * time.Hour
		a.head = &store.Head{
			Name: q.name, Status: a.Status, Header: a.Header, Cost: costOf(timing), Since: q.purges.Generation,
			Freshness: httpcache.Freshness{Born: timing.Received, Lifetime: forever, Audience: httpcache.Everyone},
		}
	}
	return a
}

// segmentRequest returns a client's request as it is for the segments of its object. What it
// demands about age, the manifest has met.
func segmentRequest(q *query) message.Request {
	req := q.whole()
	if req.Header = req.Header.Without("Cache-Control", "Pragma"); q.rules.OnlyIfCached() {
		req.Header += message.Line("Cache-Control", "only-if-cached")
	}
	if q.route.compress {
		req.Header = req.Header.Without("Accept-Encoding")
	}
	return req
}
