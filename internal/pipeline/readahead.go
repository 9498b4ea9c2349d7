package pipeline

import (
	"sync/atomic"

	"github.com/cairnproxy/cairn/internal/fetch"
	"github.com/cairnproxy/cairn/internal/http/httpcache"
)

// narrowWindow is how much of a large object any client may hold.
const narrowWindow = 128 << 10

// readAheadBudget limits the wide windows, which hold a whole segment. That segment may have been
// evicted, and so be outside the store's budget. A client that gets no wide window goes on with
// narrow ones, and without read-ahead.
type readAheadBudget struct {
	limit int64 // in windows, of which half may be for reading ahead
	taken atomic.Int64
}

// newWindow returns a window for the start of a span, which lies in s. It returns nil if the
// window would be ahead of the client, and the budget is used up.
func (b *readAheadBudget) newWindow(s fetch.Segment, span httpcache.Span, ahead bool) *window {
	w := &window{segment: s, span: httpcache.Span{Start: span.Start, End: min(span.End, s.Span().End)}}
	switch {
	case ahead && !b.take(b.limit/2):
		return nil
	case ahead, w.span.Len() > narrowWindow && b.take(b.limit):
		w.wide = true
	default:
		w.span.End = min(w.span.End, w.span.Start+narrowWindow)
	}
	return w
}

func (b *readAheadBudget) take(limit int64) bool {
	if b.taken.Add(1) > limit {
		b.taken.Add(-1)
		return false
	}
	return true
}

// free ends a window, which may still be filling.
func (b *readAheadBudget) free(w *window) {
	if w.wide {
		b.taken.Add(-1)
	}
	w.close()
}
