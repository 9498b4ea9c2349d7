package proxy

import (
	"bytes"
	"context"
	"io"
	"sync"
	"sync/atomic"

	"github.com/cairnproxy/cairn/internal/http/httpcache"
)

// narrowWindow is what any client may hold of a large object.
const narrowWindow = 128 << 10

// window is the part of one segment that is held for a client, however slowly it reads.
type window struct {
	segment segment
	span    httpcache.Span // within the object
	wide    bool           // it has room for a whole segment

	filled chan struct{} // closed once these are set
	report
	bytes bytes.Reader
	file  selectable // in place of bytes, for a segment on disk
	left  int64

	mu    sync.Mutex
	freed bool
}

// room limits the wide windows. What they hold may have been evicted, and so be outside the
// budget. A client that finds no room goes on with narrow ones, and without read-ahead.
type room struct {
	limit int64
	taken atomic.Int64
}

// window returns one for the start of a span, or nil if there is no room to read ahead.
func (r *room) window(v version, span httpcache.Span, ahead bool) *window {
	w := &window{segment: segment{v, span.Start / segmentSize}}
	w.span = httpcache.Span{Start: span.Start, End: min(span.End, w.segment.span().End)}
	limit := r.limit
	if ahead {
		limit /= 2
	}
	if w.wide = (ahead || w.span.Len() > narrowWindow) && r.take(limit); !w.wide {
		if ahead {
			return nil
		}
		w.span.End = min(w.span.End, w.span.Start+narrowWindow)
	}
	return w
}

func (r *room) take(limit int64) bool {
	if r.taken.Add(1) > limit {
		r.taken.Add(-1)
		return false
	}
	return true
}

// free ends a window, which may still be filling.
func (r *room) free(w *window) {
	if w.wide {
		r.taken.Add(-1)
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.freed = true; w.file != nil {
		_ = w.file.Close() // it was only read
	}
}

// fillWindow starts to get a window's bytes. object is a query for its manifest.
func (n *Node) fillWindow(w *window, object query) {
	w.fault, w.filled = cancelled, make(chan struct{})
	object.narrow(&w.segment)
	if !n.spawn(func(context.Context) {
		defer close(w.filled)
		a := n.resolve(&object)
		w.take(&a)
	}) {
		close(w.filled)
	}
}

// take takes the window's part of a segment, and closes that.
func (w *window) take(a *answer) {
	defer a.Close()
	if w.report, w.left = a.report, w.span.Len(); a.fault != noFault {
		return
	}
	part := httpcache.Span{Start: w.span.Start % segmentSize, End: w.span.Start%segmentSize + w.span.Len()}
	file, onDisk := a.Stream.(selectable)
	switch {
	case a.Length != w.segment.span().Len():
		w.fault = originBroken
	case onDisk:
		w.mu.Lock()
		defer w.mu.Unlock()
		if file.Select([]httpcache.Span{part}); !w.freed {
			w.file, a.Stream = file, nil
		}
	case a.Stream == nil && w.wide:
		w.bytes.Reset(a.Bytes[part.Start:part.End])
	default:
		own := make([]byte, part.Len())
		if _, err := io.ReadFull(spanReader(&a.Response, 0, part), own); err != nil {
			w.fault = originBroken
			return
		}
		w.bytes.Reset(own)
		if a.Stream != nil { // whose end comes once it is stored, so that the client's next request hits
			_, _ = io.Copy(io.Discard, a.Stream)
		}
	}
}

func (w *window) isSpent() bool {
	select {
	case <-w.filled:
		return w.fault == noFault && w.left == 0
	default:
		return false
	}
}

func (w *window) reader() io.Reader {
	if w.file != nil {
		return w.file
	}
	return &w.bytes
}

func (w *window) Read(p []byte) (int, error) {
	n, err := w.reader().Read(p)
	if w.left -= int64(n); w.left == 0 {
		err = nil // the end of a window is not that of the object
	}
	return n, err
}

func (w *window) WriteTo(to io.Writer) (int64, error) {
	n, err := io.Copy(to, w.reader())
	w.left -= n
	return n, err
}
