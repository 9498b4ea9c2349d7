package fetch

import (
	"fmt"
	"net/http"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/cairnproxy/cairn/internal/base/wire"
	"github.com/cairnproxy/cairn/internal/http/exchange"
	"github.com/cairnproxy/cairn/internal/http/httpcache"
	"github.com/cairnproxy/cairn/internal/http/message"
	"github.com/cairnproxy/cairn/internal/store"
	"github.com/cairnproxy/cairn/naming"
)

// SegmentSize is part of the disk and peer formats.
const SegmentSize = 1 << 20

// Version identifies the bytes that a manifest stands for.
type Version struct {
	Variant   uint64 // the manifest's ID
	Size      int64
	Validator string
	Encoding  string
	Vary      string
}

// VersionOf returns the version that a manifest stands for.
func VersionOf(manifest *store.Head, now time.Time) Version {
	h := manifest.Header
	return Version{manifest.ID(), manifest.Segmented, httpcache.StrongValidator(h, now), h.Get("Content-Encoding"), varyOf(h)}
}

// varyOf returns the fields that a response varies on, but for its encoding.
func varyOf(response message.Header) string {
	if variant := httpcache.VariantOf("", response); variant != nil {
		return variant.Fields
	}
	return ""
}

// check returns why the origin's response is not of this version, as every client gets it. Only
// ObjectChanged counts against the version: the rest may be about one client or one moment.
func (v Version) check(resp *exchange.Response, size int64, identified bool, now time.Time) exchange.ProxyError {
	switch resp.Status {
	case http.StatusOK, http.StatusPartialContent:
	case http.StatusNotFound, http.StatusGone, http.StatusMovedPermanently, http.StatusPermanentRedirect, http.StatusRequestedRangeNotSatisfiable:
		if identified || resp.Header.HasElement("Cache-Control", "private") {
			return exchange.SegmentWithheld
		}
		return exchange.ObjectChanged
	default:
		if resp.Status >= http.StatusInternalServerError || resp.Status == http.StatusTooManyRequests {
			return exchange.OriginBroken
		}
		return exchange.SegmentWithheld
	}
	personal := resp.Uncacheable != httpcache.Storable && resp.Uncacheable != httpcache.SetCookie
	switch vary := varyOf(resp.Header); {
	case personal, (identified && vary != v.Vary), resp.Header.Get("Content-Encoding") != v.Encoding:
		return exchange.SegmentWithheld
	case httpcache.StrongValidator(resp.Header, now) != v.Validator, size > 0 && size != v.Size, vary != v.Vary:
		return exchange.ObjectChanged
	}
	return exchange.NoError
}

// Segment is one piece of a version.
type Segment struct {
	Version
	Index int64
}

// Span returns where in the object the segment lies.
func (s Segment) Span() httpcache.Span {
	return httpcache.Span{Start: s.Index * SegmentSize, End: min((s.Index+1)*SegmentSize, s.Size)}
}

// Name returns the name of the segment, given that of its manifest.
func (s Segment) Name(manifest naming.Name) naming.Name {
	digest := xxhash.Sum64String(fmt.Sprintf("%x %d %q %q", s.Variant, s.Size, s.Validator, s.Encoding))
	return manifest.With(naming.Segment, fmt.Sprintf("%016x-%d", digest, s.Index))
}

// Encode writes s, which may be nil, for a peer.
func (s *Segment) Encode(w *wire.Writer) {
	w.Bool(s != nil)
	if s != nil {
		w.Fixed(s.Variant)
		w.Int(s.Size)
		w.Text(s.Validator)
		w.Text(s.Encoding)
		w.Text(s.Vary)
		w.Int(s.Index)
	}
}

// DecodeSegment reads what [Segment.Encode] wrote.
func DecodeSegment(r *wire.Reader) *Segment {
	if !r.Bool() {
		return nil
	}
	s := &Segment{Version{r.Fixed(), r.Int(), r.Text(), r.Text(), r.Text()}, r.Int()}
	r.Require(s.Size > 0 && s.Size < 1<<62 && s.Index >= 0 && s.Index <= (s.Size-1)/SegmentSize)
	return s
}
