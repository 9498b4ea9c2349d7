package pipeline

import (
	"bytes"
	"io"
	"sync"

	"github.com/cairnproxy/cairn/internal/fetch"
	"github.com/cairnproxy/cairn/internal/http/exchange"
	"github.com/cairnproxy/cairn/internal/http/httpcache"
)

// window is the part of one segment that is held for a client, however slowly it reads.
type window struct {
	segment fetch.Segment
	span    httpcache.Span // within the object
	wide    bool           // it may hold a whole segment

	filled chan struct{} // closed once these are set
	exchange.CacheStatus
	bytes bytes.Reader
	file  exchange.Selectable // in place of bytes, for a segment on disk
	left  int64

	mu     sync.Mutex
	closed bool
}

func (w *window) close() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.closed = true
	if w.file != nil {
		_ = w.file.Close() // it was only read
	}
}

// take keeps the window's part of a segment, and closes the rest.
func (w *window) take(r *exchange.Response) {
	defer r.Close()
	w.CacheStatus, w.left = r.CacheStatus, w.span.Len()
	if r.ProxyError != exchange.NoError {
		return
	}
	part := httpcache.Span{Start: w.span.Start % fetch.SegmentSize, End: w.span.Start%fetch.SegmentSize + w.span.Len()}
	file, onDisk := r.Stream.(exchange.Selectable)
	switch {
	case r.Length != w.segment.Span().Len():
		w.ProxyError = exchange.OriginBroken
	case onDisk:
		w.mu.Lock()
		defer w.mu.Unlock()
		file.Select([]httpcache.Span{part})
		if !w.closed {
			w.file, r.Stream = file, nil
		}
	case r.Stream == nil && w.wide:
		w.bytes.Reset(r.Bytes[part.Start:part.End])
	default:
		own := make([]byte, part.Len())
		if _, err := io.ReadFull(spanReader(&r.Response, 0, part), own); err != nil {
			w.ProxyError = exchange.OriginBroken
			return
		}
		w.bytes.Reset(own)
		if r.Stream != nil { // the stream ends only once the segment is stored, so after this the client's next request hits
			_, _ = io.Copy(io.Discard, r.Stream)
		}
	}
}

func (w *window) isSpent() bool {
	select {
	case <-w.filled:
		return w.ProxyError == exchange.NoError && w.left == 0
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
	w.left -= int64(n)
	if w.left == 0 {
		err = nil // the end of a window is not that of the object
	}
	return n, err
}

func (w *window) WriteTo(to io.Writer) (int64, error) {
	n, err := io.Copy(to, w.reader())
	w.left -= n
	return n, err
}
