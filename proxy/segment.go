package proxy

import (
	"fmt"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/cairnproxy/cairn/internal/base/wire"
	"github.com/cairnproxy/cairn/internal/http/httpcache"
	"github.com/cairnproxy/cairn/internal/http/message"
	"github.com/cairnproxy/cairn/internal/store"
	"github.com/cairnproxy/cairn/naming"
)

// segmentSize is part of the disk and peer formats.
const segmentSize = 1 << 20

// version is the bytes that a manifest stands for.
type version struct {
	variant   uint64 // the manifest's ID
	size      int64
	validator string
	encoding  string
	vary      string
}

func versionIn(manifest *store.Head, now time.Time) version {
	h := manifest.Header
	return version{manifest.ID(), manifest.Segmented, httpcache.StrongValidator(h, now), h.Get("Content-Encoding"), varyOf(h)}
}

// varyOf returns the fields that a response varies on, but for its encoding.
func varyOf(response message.Header) string {
	if variant := httpcache.VariantOf("", response); variant != nil {
		return variant.Fields
	}
	return ""
}

// segment is one piece of a version.
type segment struct {
	version
	index int64
}

func (s segment) span() httpcache.Span {
	return httpcache.Span{Start: s.index * segmentSize, End: min((s.index+1)*segmentSize, s.size)}
}

// name returns the name of the segment, given that of its manifest.
func (s segment) name(manifest naming.Name) naming.Name {
	digest := xxhash.Sum64String(fmt.Sprintf("%x %d %q %q", s.variant, s.size, s.validator, s.encoding))
	return manifest.With(naming.Segment, fmt.Sprintf("%016x-%d", digest, s.index))
}

func (s *segment) encode(w *wire.Writer) {
	if w.Bool(s != nil); s != nil {
		w.Fixed(s.variant)
		w.Int(s.size)
		w.Text(s.validator)
		w.Text(s.encoding)
		w.Text(s.vary)
		w.Int(s.index)
	}
}

func decodeSegment(r *wire.Reader) *segment {
	if !r.Bool() {
		return nil
	}
	s := &segment{version{r.Fixed(), r.Int(), r.Text(), r.Text(), r.Text()}, r.Int()}
	r.Require(s.size > 0 && s.size < 1<<62 && s.index >= 0 && s.index <= (s.size-1)/segmentSize)
	return s
}

// narrow makes a query for an object one for a segment of it.
func (q *query) narrow(s *segment) {
	if q.segment = s; s != nil {
		q.name = s.name(q.name)
		q.key = store.KeyOf(q.name)
	}
}

// segmentRequest returns a client's request as it is for the segments of a version. What it
// demands about age and encoding, the manifest has met.
func segmentRequest(q *query, v version) message.Request {
	req := q.whole()
	if req.Header = req.Header.Without("Cache-Control", "Pragma", "Accept-Encoding"); q.rules.OnlyIfCached() {
		req.Header += message.Line("Cache-Control", "only-if-cached")
	}
	if v.encoding != "" {
		req.Header += message.Line("Accept-Encoding", v.encoding)
	}
	return req
}
