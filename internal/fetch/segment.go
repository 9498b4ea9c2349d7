package fetch

import (
	"context"
	"errors"
	"io"
	"net/http"
	"time"

	"github.com/cairnproxy/cairn/internal/http/exchange"
	"github.com/cairnproxy/cairn/internal/http/httpcache"
	"github.com/cairnproxy/cairn/internal/http/message"
	"github.com/cairnproxy/cairn/internal/store"
)

// maxIgnored is how much is read and thrown away to reach a segment, if the origin answers
// the request for its range with the whole object.
const maxIgnored = 64 << 20

// Segment fetches one segment of a large object. r.Name is that of the segment.
func (f *Fetcher) Segment(ctx context.Context, r *Request, s Segment) exchange.Response {
	body := &segmentBody{fetcher: f, ctx: ctx, request: *r, version: s.Version, left: s.Span()}
	body.request.Interim = nil // the body outlives its client
	return body.open()
}

// open returns the response that has b as its body.
func (b *segmentBody) open() exchange.Response {
	r, length := &b.request, b.left.Len()
	resp, timing := b.requestRest()
	if resp.ProxyError != exchange.NoError {
		return resp
	}

	// The manifest says who may have the segment and for how long, so only its tags matter here.
	resp.Response = message.Response{Status: http.StatusOK, Header: resp.Header.Filter(b.fetcher.opts.Tagger.Reads), Length: length, Stream: b}
	if resp.Uncacheable == httpcache.Storable {
		const forever = 100 * 365 * 24 * time.Hour
		resp.Head = &store.Head{
			Name: r.Name, Status: resp.Status, Header: resp.Header, Cost: costOf(timing), PurgeGeneration: r.PurgeGeneration,
			Freshness: httpcache.Freshness{Born: timing.Received, Lifetime: forever, Audience: httpcache.Everyone},
		}
	}
	return resp
}

// segmentBody is a segment as it comes from the origin, which may send less at a time than it
// is asked for.
type segmentBody struct {
	fetcher *Fetcher
	ctx     context.Context
	request Request
	version Version
	left    httpcache.Span

	response message.Response // the latest
	part     io.LimitedReader // the bytes of left that response still has
}

// requestRest asks for what is left, and keeps the body of the response for Read.
func (b *segmentBody) requestRest() (resp exchange.Response, timing httpcache.Timing) {
	for tries, sameSize := 0, true; sameSize && tries < maxServersTried; tries++ {
		resp, timing, sameSize = b.requestOnce()
		if resp.ProxyError != exchange.ObjectChanged {
			break
		}
	}
	return resp, timing
}

// requestOnce requests what is left, and reports whether the object there has this version's size.
// It sends no If-Range, because the response to that need not repeat its validator.
func (b *segmentBody) requestOnce() (_ exchange.Response, _ httpcache.Timing, sameSize bool) {
	req, rules := Whole(b.request.Upstream), &b.request.Rules
	req.Header += b.left.Request()
	resp, timing := b.fetcher.send(b.ctx, &b.request, &req)
	if resp.ProxyError != exchange.NoError {
		return resp, timing, false
	}
	sent, size := httpcache.Span{End: resp.Length}, resp.Length
	if resp.Status == http.StatusPartialContent {
		sent, size = httpcache.ParseContentRange(resp.Header)
	}
	_, resp.Uncacheable = b.request.checkRules(http.StatusOK, resp.Header, timing)

	failure := b.version.check(&resp, size, rules.Identity() != 0, timing.Received)
	skip := b.left.Start - sent.Start
	if failure == exchange.NoError && (skip < 0 || skip > maxIgnored || sent.End <= b.left.Start) {
		failure = exchange.OriginBroken
	}
	if failure != exchange.NoError {
		resp.Close()
		return failure.Response(), timing, size == b.version.Size
	}
	b.response, resp.Stream = resp.Response, nil
	b.part = io.LimitedReader{R: message.Skip(b.response.Reader(), skip), N: min(sent.End, b.left.End) - b.left.Start}
	return resp, timing, true
}

func (b *segmentBody) Read(p []byte) (int, error) {
	if b.part.N == 0 {
		_, _ = b.response.Reader().Read(make([]byte, 1)) // its end, so that the connection is kept
		b.response.Close()
		if b.left.Len() == 0 {
			return 0, io.EOF
		}
		if resp, _ := b.requestRest(); resp.ProxyError != exchange.NoError {
			return 0, resp.ProxyError.Err()
		}
	}
	n, err := b.part.Read(p)
	b.left.Start += int64(n)
	if b.part.N == 0 {
		return n, nil
	}
	if errors.Is(err, io.EOF) {
		err = io.ErrUnexpectedEOF
	}
	return n, err
}

func (*segmentBody) Trailer() message.Header { return "" }

func (b *segmentBody) Close() error {
	b.response.Close()
	return nil
}
