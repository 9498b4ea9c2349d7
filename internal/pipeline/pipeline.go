// Package pipeline is the client side of a node. It admits a request, has it purged, passed or
// got from the cache, fits the response to what the client asked, and records it.
package pipeline

import (
	"log/slog"
	"math"
	"net/http"
	"strconv"
	"sync"
	"time"

	"golang.org/x/sync/semaphore"
	"golang.org/x/time/rate"

	"github.com/cairnproxy/cairn/internal/base/netaddr"
	"github.com/cairnproxy/cairn/internal/base/tasks"
	"github.com/cairnproxy/cairn/internal/cache"
	"github.com/cairnproxy/cairn/internal/fetch"
	"github.com/cairnproxy/cairn/internal/fleet/invalidation"
	"github.com/cairnproxy/cairn/internal/fleet/purge"
	"github.com/cairnproxy/cairn/internal/http/esi"
	"github.com/cairnproxy/cairn/internal/http/exchange"
	"github.com/cairnproxy/cairn/internal/http/httpcache"
	"github.com/cairnproxy/cairn/internal/http/message"
	"github.com/cairnproxy/cairn/internal/observe/accesslog"
	"github.com/cairnproxy/cairn/internal/observe/advice"
	"github.com/cairnproxy/cairn/internal/observe/hottest"
	"github.com/cairnproxy/cairn/internal/observe/stats"
	"github.com/cairnproxy/cairn/internal/observe/tail"
	"github.com/cairnproxy/cairn/internal/observe/tracing"
	"github.com/cairnproxy/cairn/internal/route"
)

// Options configure a Pipeline.
type Options struct {
	Routes     *route.Table
	Cache      *cache.Cache
	Fetcher    *fetch.Fetcher
	Purger     *invalidation.Purger
	Challenges ChallengeSolver // nil without ACME

	MaxTargetSize, MaxHeaderSize int
	Tagger                       purge.Tagger
	MaxTags                      int
	PurgeFrom                    netaddr.Networks
	// ReadAheadBytes is the memory for segments that are held for clients.
	ReadAheadBytes int64
	// PageBytes is that for the bodies of pages with includes, and of fragments, that are not stored.
	PageBytes int64

	Counters  *stats.Counters
	Hottest   *hottest.Tracker
	Advisor   *advice.Advisor
	Tap       *tail.Tap
	AccessLog *accesslog.Log // nil if there is none
	Tracer    *tracing.Tracer

	Now    func() time.Time
	Tasks  *tasks.Group
	Logger *slog.Logger
}

// Pipeline is an [exchange.Handler]. It is safe for concurrent use.
type Pipeline struct {
	opts      Options
	queries   sync.Pool // so that a hit allocates nothing
	readAhead readAheadBudget
	directs   directs
	gate      gate

	pageMemory *semaphore.Weighted
	deflaters  esi.Deflaters
	includeLog rate.Sometimes
}

// New returns a pipeline.
func New(opts Options) *Pipeline {
	p := &Pipeline{opts: opts, directs: directs{open: map[directKey]int{}}}
	p.gate = gate{opts.Routes, opts.MaxTargetSize, opts.MaxHeaderSize}
	p.pageMemory, p.includeLog.Interval = semaphore.NewWeighted(max(opts.PageBytes, maxAssembledSize)), 5*time.Second
	p.queries.New = func() any { return new(cache.Query) }
	p.readAhead.limit = max(opts.ReadAheadBytes/fetch.SegmentSize, 1)
	return p
}

// Serve implements [exchange.Handler].
func (p *Pipeline) Serve(request *exchange.Request) (r exchange.Response) {
	q, answered := p.begin(request), true
	if p.opts.Tracer != nil {
		defer endSpan(p.opts.Tracer.Start(tracing.FromClient, &q.Request.Request), &r)
	}
	defer p.end(q, &r, &answered)

	if solved, isChallenge := p.answerChallenge(q); isChallenge {
		return solved
	}
	r = p.act(q, p.gate.admit(q))
	if hasIncludes(q, &r) {
		if r.Status == http.StatusPartialContent { // a range of the template is not that range of the page
			r.Close()
			q.DropRangeAndConditions()
			r = p.pass(q, r.Uncacheable)
		}
		if isPage(r.Header) {
			p.joinSegments(q, &r)
		}
		if hasIncludes(q, &r) { // joinSegments may have made r an error
			p.processIncludes(q, &r, true)
		}
	}
	p.deliver(q, &r)

	// A large object whose first segment does not fit its manifest can still be passed, since
	// the client has had none of it.
	if r.ProxyError == exchange.ObjectChanged || r.ProxyError == exchange.SegmentWithheld {
		r = p.pass(q, httpcache.Changed)
		p.deliver(q, &r)
	}
	return r
}

// TryServe implements [exchange.Handler].
func (p *Pipeline) TryServe(request *exchange.Request) (r exchange.Response, answered bool) {
	if p.opts.Tracer != nil { // a span that is begun cannot be taken back
		return r, false
	}
	q := p.begin(request)
	defer p.end(q, &r, &answered)

	// Ranges are left to Serve, since several make a streamed body. So are rate limits, or a request
	// that Serve then takes over would count twice.
	if p.gate.admit(q).action != get || q.Rules.Present.Any(message.Range) || q.Route.HasRateLimit() {
		return r, false
	}
	r, answered = p.opts.Cache.GetFromMemory(q)
	if answered && hasIncludes(q, &r) {
		answered = p.processIncludes(q, &r, false)
	}
	if answered {
		p.deliver(q, &r)
	}
	return r, answered
}

// act does what has been decided for a request, and returns the whole response.
func (p *Pipeline) act(q *cache.Query, a admission) exchange.Response {
	if q.Route != nil && q.Route.HasRateLimit() && !q.Facts.Fragment {
		if wait := q.Route.Throttle(q.Facts.Client, p.opts.Now()); wait > 0 {
			r := exchange.RateLimited.Response()
			r.Header += message.Line("Retry-After", strconv.Itoa(int(math.Ceil(wait.Seconds()))))
			return r
		}
	}
	switch a.action {
	case get:
		return p.opts.Cache.Get(q)
	case pass:
		return p.pass(q, a.bypass)
	case purging:
		return p.purge(q)
	case answer:
		return exchange.Response{Response: q.Route.Answer(&q.Request.Request, q.Facts.Client)}
	case redirect:
		return exchange.Response{Response: redirectTo(a.location)}
	default:
		return a.rejected.Response()
	}
}

func hasIncludes(q *cache.Query, r *exchange.Response) bool {
	if r.Source == exchange.FromProxy || !q.Route.IsTemplate(r.Header) || !message.HasBody(r.Status) {
		return false
	}
	// A part of other text is left alone, as a resumed download should be.
	return r.Status != http.StatusPartialContent || (isPage(r.Header) && httpcache.IsSafe(q.Method) && q.Body == nil)
}

func (p *Pipeline) begin(request *exchange.Request) *cache.Query {
	q := p.queries.Get().(*cache.Query)
	q.Reset(request)
	return q
}

// end is deferred. It records the answer, which after a panic is an error.
func (p *Pipeline) end(q *cache.Query, r *exchange.Response, answered *bool) {
	if cause := recover(); cause != nil {
		tasks.LogPanic(p.opts.Logger, cause)
		*r, *answered = exchange.InternalError.Response(), true
	}
	if *answered {
		p.record(q, r)
	}
	p.recycle(q)
}

func (p *Pipeline) recycle(q *cache.Query) {
	q.Reset(nil)
	p.queries.Put(q)
}
