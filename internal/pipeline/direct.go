package pipeline

import (
	"io"
	"net/http"
	"sort"
	"sync"

	"github.com/cairnproxy/cairn/internal/fetch"
	"github.com/cairnproxy/cairn/internal/http/exchange"
	"github.com/cairnproxy/cairn/internal/http/httpcache"
	"github.com/cairnproxy/cairn/internal/http/message"
	"github.com/cairnproxy/cairn/internal/store"
	"github.com/cairnproxy/cairn/naming"
)

// direct is a single origin response from which a download reads all its missing segments, storing
// them as they go by. It is for signed links, which may expire before a later segment is requested.
type direct struct {
	body    message.Body
	left    httpcache.Span // begins at a segment, or within the one that is being read
	segment *store.Head    // nil if they may not be stored
}

// openDirect requests the one span that is wanted, from the first segment that the site lacks, if
// the client's link may expire.
func (a *assembly) openDirect() {
	opts, wanted := &a.pipeline.opts, a.unrequested[0]
	if !fetch.MayExpire(a.object.Request().Upstream, opts.Now()) {
		return
	}
	segments := a.segmentsWanted()
	held := sort.Search(len(segments), func(i int) bool { return !opts.Cache.SiteHolds(a.ctx, a.object, segments[:i+1]) })
	if held == len(segments) || !a.pipeline.directs.begin(keyOfDirect(a)) {
		return
	}
	span := httpcache.Span{Start: segments[held].Span().Start, End: a.object.Segment(wanted.End - 1).Span().End}
	body, segment := opts.Fetcher.Download(a.ctx, opts.Cache.StorableRequest(a.object), a.object.Version, span)
	if body == nil {
		a.pipeline.directs.end(keyOfDirect(a))
		return
	}
	a.direct = &direct{body, span, segment}
}

// fillDirectly fills a window from the direct response. If that has failed, it is given up.
func (a *assembly) fillDirectly(w *window) bool {
	d := a.direct
	if d == nil || w.span.Start < d.left.Start {
		return false
	}
	part := w.span
	if w.wide && d.left.Start == w.segment.Span().Start {
		part = w.segment.Span()
	}
	data := make([]byte, part.Len())
	if _, err := io.ReadFull(message.Skip(d.body, part.Start-d.left.Start), data); err != nil {
		a.closeDirect()
		return false
	}
	d.left.Start = part.End
	if d.segment != nil && part == w.segment.Span() {
		a.pipeline.opts.Cache.KeepSegment(a.object, w.segment, d.segment, data)
	}
	w.CacheStatus = exchange.CacheStatus{Source: exchange.FromOrigin, OriginStatus: http.StatusPartialContent}
	w.bytes.Reset(data[w.span.Start-part.Start : w.span.End-part.Start])
	w.left = w.span.Len()
	close(w.filled)
	return true
}

func (a *assembly) closeDirect() {
	if a.direct != nil {
		_ = a.direct.body.Close() // it was only read
		a.direct = nil
		a.pipeline.directs.end(keyOfDirect(a))
	}
}

// maxDirects is how many downloads of one name may be direct at once. Others find its segments
// stored, or share their fetches, so that a crowd does not reach the origin.
const maxDirects = 3

// directs counts the direct downloads.
type directs struct {
	mu   sync.Mutex
	open map[directKey]int
}

type directKey struct {
	name        naming.Name
	credentials uint64
}

func keyOfDirect(a *assembly) directKey {
	r := a.object.Request()
	return directKey{r.Name, httpcache.Credentials(r.Upstream.Header.Only("Authorization"))}
}

func (d *directs) begin(key directKey) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.open[key] == maxDirects {
		return false
	}
	d.open[key]++
	return true
}

func (d *directs) end(key directKey) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.open[key]--
	if d.open[key] == 0 {
		delete(d.open, key)
	}
}
