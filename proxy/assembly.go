package proxy

import (
	"context"
	"errors"
	"io"
	"slices"
	"time"

	"github.com/cairnproxy/cairn/internal/base/tasks"
	"github.com/cairnproxy/cairn/internal/fleet/purge"
	"github.com/cairnproxy/cairn/internal/http/httpcache"
	"github.com/cairnproxy/cairn/internal/http/message"
	"github.com/cairnproxy/cairn/internal/store"
)

// readAhead is how many segments are fetched beyond the one that a client is reading.
const readAhead = 2

// assembly is the body of a large object, put together for one client from its segments.
type assembly struct {
	node    *Node
	ctx     context.Context
	cancel  func()
	object  query // for the manifest, in memory of its own
	version version

	unasked []httpcache.Span
	windows []*window // the first is being read
	err     error
}

// assemble gives a manifest its body. Nothing is fetched before begin.
func (n *Node) assemble(q *query, a *answer) *assembly {
	n.prepare(q, true)
	v := versionIn(a.head, n.now())
	req := segmentRequest(q, v)
	b := &assembly{node: n, version: v, unasked: []httpcache.Span{{End: a.head.Segmented}}}
	b.ctx, b.cancel = context.WithCancel(n.tasks.Context())
	b.object = query{Request: req, upstream: &req, client: remote{ctx: b.ctx}, route: q.route, name: q.name, key: q.key, rules: httpcache.ParseRequest(req.Header)}
	b.object.rules.TTL, b.object.rules.Present = q.rules.TTL, b.object.rules.Present&^message.Cookie|q.rules.Identity()
	a.Length, a.Stream = b.version.size, b
	return b
}

// Select implements [selectable].
func (b *assembly) Select(spans []httpcache.Span) { b.unasked = slices.Clone(spans) }

// begin waits for the first bytes, so that a failure can still have its status, and makes
// a's report true of the segments.
func (b *assembly) begin(a *answer) {
	restHeld := a.miss == noMiss && b.restHeld() // before the read-ahead makes it so
	first := b.current()
	switch {
	case first.fault != noFault:
		a.Close()
		edits := a.edits
		*a = first.fault.answer()
		a.edits = edits
	case a.miss != noMiss:
	case !first.source.isHit() || !restHeld:
		a.miss, a.source, a.status = partialMiss, fromOrigin, first.status
	case first.source.isLocal() && !a.source.isLocal():
	default:
		a.report = first.report
	}
}

// restHeld reports whether this site has each segment that is wanted, but for the first.
func (b *assembly) restHeld() bool {
	var keys []uint64
	for _, span := range b.unasked {
		for i := span.Start / segmentSize; i*segmentSize < span.End && len(keys) < maxKeysAsked; i++ {
			if i != b.unasked[0].Start/segmentSize {
				keys = append(keys, store.KeyOf(segment{b.version, i}.name(b.object.name)))
			}
		}
	}
	return b.node.siteHolds(b.ctx, keys)
}

// current returns the window to read from, once it has come, or nil at the end.
func (b *assembly) current() *window {
	if len(b.windows) > 0 && b.windows[0].isSpent() {
		b.node.room.free(b.windows[0])
		b.windows = slices.Delete(b.windows, 0, 1)
	}
	for len(b.unasked) > 0 && len(b.windows) <= readAhead {
		w := b.node.room.window(b.version, b.unasked[0], len(b.windows) > 0)
		if w == nil {
			break
		}
		if b.unasked[0].Start = w.span.End; b.unasked[0].Len() == 0 {
			b.unasked = b.unasked[1:]
		}
		b.windows = append(b.windows, w)
		b.node.fillWindow(w, b.object)
	}
	if len(b.windows) == 0 {
		return nil
	}

	w := b.windows[0]
	<-w.filled // every fetch has its timeouts
	// The origin may have been busy, perhaps with the read-ahead itself, or a peer has died.
	for _, pause := range []time.Duration{0, 200 * time.Millisecond, time.Second} {
		if b.err != nil || (w.fault != originBroken && w.fault != originUnreachable) || !tasks.Sleep(b.ctx, pause) {
			break
		}
		b.node.fillWindow(w, b.object)
		<-w.filled
	}
	if w.fault != noFault && b.err == nil {
		if b.err = errors.New(w.fault.describe().text); w.fault == objectChanged {
			b.retire()
		}
	}
	return w
}

// retire purges a version that the origin no longer has, so that the client's next try gets
// the new one. If that is cached already, its segments are left alone.
func (b *assembly) retire() {
	n, q := b.node, b.object
	now := n.resolve(&q)
	defer now.Close()
	if now.head != nil && versionIn(now.head, n.now()) == b.version {
		n.broadcast(n.tasks.Context(), purge.Rule{Kind: purge.URL, Value: string(q.name.Resource())})
	}
}

func (b *assembly) Read(p []byte) (int, error) {
	switch w := b.current(); {
	case b.err != nil:
		return 0, b.err
	case w == nil:
		return 0, io.EOF
	default:
		return w.Read(p)
	}
}

// WriteTo saves the copying of each segment.
func (b *assembly) WriteTo(to io.Writer) (written int64, _ error) {
	for w := b.current(); w != nil && b.err == nil; w = b.current() {
		n, err := w.WriteTo(to)
		written, b.err = written+n, err
	}
	return written, b.err
}

func (*assembly) Trailer() message.Header { return "" }

func (b *assembly) Close() error {
	b.cancel()
	for _, w := range b.windows {
		b.node.room.free(w)
	}
	b.windows, b.unasked, b.err = nil, nil, io.ErrClosedPipe
	return nil
}
