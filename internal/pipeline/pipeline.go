// Package pipeline is the client side of a node. It admits a request, has it purged, passed or
// got from the cache, fits the response to what the client asked, and records it.
package pipeline

import (
	"log/slog"
	"sync"
	"time"

	"github.com/cairnproxy/cairn/internal/base/netaddr"
	"github.com/cairnproxy/cairn/internal/base/tasks"
	"github.com/cairnproxy/cairn/internal/cache"
	"github.com/cairnproxy/cairn/internal/fetch"
	"github.com/cairnproxy/cairn/internal/fleet/invalidation"
	"github.com/cairnproxy/cairn/internal/http/exchange"
	"github.com/cairnproxy/cairn/internal/http/httpcache"
	"github.com/cairnproxy/cairn/internal/http/message"
	"github.com/cairnproxy/cairn/internal/observe/accesslog"
	"github.com/cairnproxy/cairn/internal/observe/hottest"
	"github.com/cairnproxy/cairn/internal/observe/stats"
	"github.com/cairnproxy/cairn/internal/route"
)

// Options configure a Pipeline.
type Options struct {
	Routes  *route.Table
	Cache   *cache.Cache
	Fetcher *fetch.Fetcher
	Purger  *invalidation.Purger

	MaxTargetSize, MaxHeaderSize int
	MaxUploadSize                int64 // 0 for no limit
	MaxTags                      int
	PurgeFrom                    netaddr.Networks
	// ReadAheadBytes is the memory for segments that are held for clients.
	ReadAheadBytes int64

	Counters  *stats.Counters
	Hottest   *hottest.Tracker
	AccessLog *accesslog.Log // nil if there is none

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
}

// New returns a pipeline.
func New(opts Options) *Pipeline {
	p := &Pipeline{opts: opts, directs: directs{open: map[directKey]int{}}}
	p.queries.New = func() any { return new(cache.Query) }
	p.readAhead.limit = max(opts.ReadAheadBytes/fetch.SegmentSize, 1)
	return p
}

// Serve implements [exchange.Handler].
func (p *Pipeline) Serve(request *exchange.Request) (r exchange.Response) {
	q, answered := p.begin(request), true
	defer p.end(q, &r, &answered)

	switch bypass, rejected := p.admit(q); {
	case rejected != exchange.NoError:
		r = rejected.Response()
	case q.Method == methodPurge:
		r = p.purge(q)
	case bypass != httpcache.Storable:
		r = p.pass(q, bypass)
	default:
		r = p.opts.Cache.Get(q)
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
	q := p.begin(request)
	defer p.end(q, &r, &answered)

	// Several ranges make a streamed body.
	if bypass, rejected := p.admit(q); rejected == exchange.NoError && bypass == httpcache.Storable && !q.Rules.Present.Any(message.Range) {
		r, answered = p.opts.Cache.GetFromMemory(q)
	}
	if answered {
		p.deliver(q, &r)
	}
	return r, answered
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
	q.Reset(nil)
	p.queries.Put(q)
}
