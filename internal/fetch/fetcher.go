// Package fetch is the origin side of a node. It requests and revalidates objects, cuts large
// ones into segments, resumes broken bodies, and decides whether a response may be shared.
// It stores nothing, and knows of no peer.
package fetch

import (
	"context"
	"errors"
	"math"
	"net/http"
	"os"
	"time"

	"golang.org/x/net/http2"

	"github.com/cairnproxy/cairn/internal/fetch/origin"
	"github.com/cairnproxy/cairn/internal/fleet/purge"
	"github.com/cairnproxy/cairn/internal/http/compress"
	"github.com/cairnproxy/cairn/internal/http/exchange"
	"github.com/cairnproxy/cairn/internal/http/httpcache"
	"github.com/cairnproxy/cairn/internal/http/message"
	"github.com/cairnproxy/cairn/internal/observe/stats"
	"github.com/cairnproxy/cairn/internal/observe/tracing"
	"github.com/cairnproxy/cairn/internal/route"
	"github.com/cairnproxy/cairn/internal/store"
	"github.com/cairnproxy/cairn/naming"
)

// Options configure a Fetcher.
type Options struct {
	Store *store.Store // to open the body of an object that a 304 confirms
	// HasDisk says that storing an object again costs a write.
	HasDisk          bool
	MaxObjectSize    int64
	SegmentThreshold int64
	MaxTags          int
	Tagger           purge.Tagger
	Counters         *stats.Counters
	Tracer           *tracing.Tracer
	Now              func() time.Time
}

// Fetcher sends all of a node's requests to its origins, but for health checks. It is safe
// for concurrent use.
type Fetcher struct{ opts Options }

// New returns a fetcher.
func New(opts Options) *Fetcher {
	if opts.MaxObjectSize < SegmentSize {
		opts.SegmentThreshold = math.MaxInt64
	}
	return &Fetcher{opts}
}

// Request is what a fetch needs to know of a client's request. It is not changed.
type Request struct {
	Route    *route.Route
	Upstream *message.Request // as it is to be sent on, with the client's conditions and range
	Interim  message.Interim  // may be nil
	Name     naming.Name
	Rules    httpcache.Request

	// Known is the variant of any stored response of the name.
	Known *httpcache.Variant

	// Verbatim has Upstream sent as it is, and not made a GET of the whole object.
	Verbatim bool
	// FarRange says that the client wants a range which only a large object has.
	FarRange bool
	// KnownTooLarge says that the last response for the name outgrew the limit.
	KnownTooLarge bool
	// PurgeGeneration is that of the purge log when the fetch began.
	PurgeGeneration uint64
}

// Whole returns a request for the whole object, whatever the client wants of it.
func Whole(upstream *message.Request) message.Request {
	req := *upstream
	req.Method, req.Header = http.MethodGet, httpcache.Unconditional(req.Header)
	return req
}

// Pass sends a request that the cache has no part in, and returns whatever comes of it.
func (f *Fetcher) Pass(ctx context.Context, r *Request) exchange.Response {
	resp, _ := f.send(ctx, r, r.Upstream)
	return resp
}

// send is the one way to an origin, so that every request is counted.
func (f *Fetcher) send(ctx context.Context, r *Request, req *message.Request) (resp exchange.Response, timing httpcache.Timing) {
	counters := f.opts.Counters
	timing.Sent = f.opts.Now()
	traced := *req
	span := f.opts.Tracer.Start(tracing.ToOrigin, &traced)
	received, err := r.Route.Do(ctx, traced, r.Interim)
	span.End(&received, err)
	timing.Received = f.opts.Now()

	sent := !errors.Is(err, route.ErrBusy)
	if sent {
		counters.OriginRequests.Inc()
	}
	if err != nil {
		resp = proxyErrorOf(err, req).Response()
		if sent && resp.ProxyError.BlamesOrigin() {
			counters.OriginFailures.Inc()
			r.Route.LogFailure(err)
		}
	} else {
		if received.Stream != nil && received.Status != http.StatusSwitchingProtocols {
			received.Stream = message.Count(received.Stream, counters.OriginBytes)
		}
		counters.OriginBytes.Add(int64(len(received.Bytes)))
		if r.Route.IsTemplate(received.Header) && received.Status != http.StatusPartialContent { // its markup must be readable
			received = compress.Decode(received)
		}
		resp.Response, resp.Source, resp.OriginStatus = received, exchange.FromOrigin, received.Status
	}
	resp.Miss = exchange.URIMiss // the caller may know better
	return resp, timing
}

func proxyErrorOf(err error, req *message.Request) exchange.ProxyError {
	if reset, ok := errors.AsType[http2.StreamError](err); ok && reset.Code == http2.ErrCodeCancel && req.Header.IsGRPC() {
		return exchange.Cancelled // the call's deadline has passed, and the origin is well
	}
	switch upload := errors.Is(err, origin.ErrUpload); {
	case errors.Is(err, exchange.ErrUploadTooLarge):
		return exchange.UploadTooLarge
	case upload && errors.Is(err, os.ErrDeadlineExceeded):
		return exchange.RequestTimeout
	case upload:
		return exchange.BadRequest
	case errors.Is(err, route.ErrBusy):
		return exchange.OriginBusy
	case errors.Is(err, origin.ErrTimeout):
		return exchange.OriginTimeout
	case errors.Is(err, origin.ErrUnreachable):
		return exchange.OriginUnreachable
	case errors.Is(err, context.Canceled):
		return exchange.Cancelled
	}
	return exchange.OriginBroken
}
