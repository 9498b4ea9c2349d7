package pipeline

import (
	"context"
	"io"
	"slices"
	"time"

	"github.com/cairnproxy/cairn/internal/base/tasks"
	"github.com/cairnproxy/cairn/internal/cache"
	"github.com/cairnproxy/cairn/internal/fetch"
	"github.com/cairnproxy/cairn/internal/fleet/purge"
	"github.com/cairnproxy/cairn/internal/http/exchange"
	"github.com/cairnproxy/cairn/internal/http/httpcache"
	"github.com/cairnproxy/cairn/internal/http/message"
)

const (
	// readAhead is how many segments are fetched beyond the one that a client is reading.
	readAhead = 2
	// maxSegmentsChecked bounds the check behind "hit" in Cache-Status. It covers 16 GiB.
	maxSegmentsChecked = 16384
)

// assembly is the body of a large object, put together for one client from its segments.
type assembly struct {
	pipeline *Pipeline
	ctx      context.Context
	cancel   func()
	object   *cache.LargeObject

	unrequested []httpcache.Span
	windows     []*window // the first is being read
	direct      *direct   // nil if there is none
	replay      *replay   // nil if every segment was stored when it began, or it has several spans
	err         error
}

// assemble gives a manifest its body. Nothing is fetched before begin.
func (p *Pipeline) assemble(q *cache.Query, r *exchange.Response) *assembly {
	a := &assembly{pipeline: p, unrequested: []httpcache.Span{{End: r.Head.Segmented}}}
	a.ctx, a.cancel = context.WithCancel(p.opts.Tasks.Context())
	a.object = p.opts.Cache.NewLargeObject(a.ctx, q, r.Head)
	r.Length, r.Stream = a.object.Size, a
	return a
}

// Select implements [exchange.Selectable].
func (a *assembly) Select(spans []httpcache.Span) { a.unrequested = slices.Clone(spans) }

// begin waits for the first bytes, so that a failure can still have its status. It makes r's
// Cache-Status true of the segments, and not only of the manifest.
func (a *assembly) begin(r *exchange.Response) {
	restStored := a.pipeline.opts.Cache.SiteHolds(a.ctx, a.object, a.segmentsWanted()[1:]) // asked now, before the read-ahead stores them
	if !restStored && len(a.unrequested) == 1 && !a.object.Request().Rules.OnlyIfCached() {
		a.replay = &replay{span: a.unrequested[0], header: r.Head.Header}
		a.openDirect()
	}
	first := a.current()
	failure := first.ProxyError
	if failure == exchange.NoError && a.replay != nil && a.direct == nil && first.Source.IsHit() && r.Miss == exchange.NoMiss {
		// The start is stored and the rest is not. Check that the origin still has this version now,
		// while a failure can be reported by a status and not by a truncated body.
		failure = a.pipeline.opts.Fetcher.CheckVersion(a.ctx, a.object.Request(), a.object.Version)
		if failure == exchange.ObjectChanged {
			a.purgeVersion()
		}
	}
	switch {
	case failure != exchange.NoError:
		r.Close()
		*r = failure.Response()
	case r.Miss != exchange.NoMiss:
	case !first.Source.IsHit() || !restStored:
		r.Miss, r.Source, r.OriginStatus = exchange.PartialMiss, exchange.FromOrigin, first.OriginStatus
	case first.Source.IsLocal() && !r.Source.IsLocal():
	default:
		r.CacheStatus = first.CacheStatus
	}
}

// segmentsWanted returns the first segments of what is still to be requested.
func (a *assembly) segmentsWanted() []fetch.Segment {
	segments := []fetch.Segment{a.object.Segment(a.unrequested[0].Start)}
	for _, span := range a.unrequested {
		for s := a.object.Segment(span.Start); s.Span().Start < span.End && len(segments) <= maxSegmentsChecked; s.Index++ {
			if s.Index != segments[0].Index {
				segments = append(segments, s)
			}
		}
	}
	return segments
}

// current returns the window to read from, once it is filled. It returns nil if there are no more.
func (a *assembly) current() *window {
	if len(a.windows) > 0 && a.windows[0].isSpent() {
		a.pipeline.readAhead.free(a.windows[0])
		a.windows = slices.Delete(a.windows, 0, 1)
	}
	a.openWindows()
	if len(a.windows) == 0 {
		return nil
	}

	w := a.windows[0]
	<-w.filled // every fetch has its timeouts
	// The origin may have been busy, perhaps with the read-ahead itself, or a peer has died.
	for _, pause := range []time.Duration{0, 200 * time.Millisecond, time.Second} {
		transient := w.ProxyError == exchange.OriginBroken || w.ProxyError == exchange.OriginUnreachable
		if a.err != nil || !transient || !tasks.Sleep(a.ctx, pause) {
			break
		}
		a.fill(w)
		<-w.filled
	}
	if w.ProxyError != exchange.NoError && a.err == nil {
		a.err = w.ProxyError.Err()
		if w.ProxyError == exchange.ObjectChanged {
			a.purgeVersion()
		}
		if a.startReplay() {
			a.freeWindows()
			a.err = nil
			return nil
		}
	}
	return w
}

// openWindows starts to fill the next window, and those ahead of it that the budget allows.
func (a *assembly) openWindows() {
	for len(a.unrequested) > 0 && len(a.windows) <= readAhead {
		next := &a.unrequested[0]
		if len(a.windows) > 0 && a.direct != nil && next.Start >= a.direct.left.Start {
			return // the direct response needs no read-ahead: its socket buffers
		}
		w := a.pipeline.readAhead.newWindow(a.object.Segment(next.Start), *next, len(a.windows) > 0)
		if w == nil {
			return
		}
		next.Start = w.span.End
		if next.Len() == 0 {
			a.unrequested = a.unrequested[1:]
		}
		a.windows = append(a.windows, w)
		a.fill(w)
	}
}

// fill starts to get a window's bytes.
func (a *assembly) fill(w *window) {
	opts := &a.pipeline.opts
	w.ProxyError, w.filled = exchange.Cancelled, make(chan struct{})
	if a.fillDirectly(w) {
		return
	}
	started := opts.Tasks.Spawn(opts.Logger, func(context.Context) {
		defer close(w.filled)
		segment := opts.Cache.GetSegment(a.object, w.segment)
		w.take(&segment)
	})
	if !started {
		close(w.filled)
	}
}

// purgeVersion purges a version that the origin no longer has, so that the client's next try gets
// the new one. If that is cached already, its segments are left alone.
func (a *assembly) purgeVersion() {
	opts := &a.pipeline.opts
	if opts.Cache.IsCurrent(a.object) {
		opts.Purger.Broadcast(opts.Tasks.Context(), purge.Rule{Kind: purge.URL, Value: string(a.object.Resource())})
	}
}

func (a *assembly) Read(p []byte) (int, error) {
	switch w := a.current(); {
	case a.err != nil:
		return 0, a.err
	case w != nil:
		n, err := w.Read(p)
		if a.replay != nil {
			_, _ = a.replay.Write(p[:n]) // it never fails
		}
		return n, err
	case a.replay != nil && a.replay.body != nil:
		return a.replay.body.Read(p)
	}
	return 0, io.EOF
}

// WriteTo writes each window straight to the client, without the copy that Read makes.
func (a *assembly) WriteTo(to io.Writer) (written int64, _ error) {
	windowsTo := to
	if a.replay != nil {
		windowsTo = io.MultiWriter(to, a.replay)
	}
	for w := a.current(); w != nil && a.err == nil; w = a.current() {
		n, err := w.WriteTo(windowsTo)
		written, a.err = written+n, err
	}
	if a.err != nil || a.replay == nil || a.replay.body == nil {
		return written, a.err
	}
	n, err := io.CopyN(to, a.replay.body, a.replay.span.Len()-a.replay.sent)
	return written + n, err
}

func (*assembly) Trailer() message.Header { return "" }

func (a *assembly) freeWindows() {
	for _, w := range a.windows {
		a.pipeline.readAhead.free(w)
	}
	a.windows, a.unrequested = nil, nil
	a.closeDirect()
}

func (a *assembly) Close() error {
	a.cancel()
	a.freeWindows()
	if a.replay != nil && a.replay.body != nil {
		_ = a.replay.body.Close() // it was only read
	}
	a.err = io.ErrClosedPipe
	return nil
}
