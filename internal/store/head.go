package store

import (
	"math"
	"strings"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/cairnproxy/cairn/internal/base/wire"
	"github.com/cairnproxy/cairn/internal/fleet/purge"
	"github.com/cairnproxy/cairn/internal/http/httpcache"
	"github.com/cairnproxy/cairn/internal/http/message"
	"github.com/cairnproxy/cairn/naming"
)

// Key returns the hash by which a resource is indexed, summarised and placed on
// the ring. All schemes and variants of a URL share it, and so have one owner.
func Key(resource naming.Name) uint64 { return purge.KeyOf(resource) }

// KeyOf returns the key of a whole name. Each segment has its own, so that they spread.
func KeyOf(name naming.Name) uint64 {
	if isSegment(name) {
		return Key(name)
	}
	return Key(name.Resource())
}

func isSegment(name naming.Name) bool {
	return strings.IndexByte(string(name), byte(naming.Segment)) >= 0
}

// Head is everything about a shareable response but its body. It is immutable.
type Head struct {
	Name      naming.Name
	Status    int
	Header    message.Header
	Freshness httpcache.Freshness
	Variant   *httpcache.Variant
	// Segmented is the size of a body that is stored apart, in segments. Otherwise it is 0.
	Segmented int64
	// Cost is what it took to fetch from the origin, in milliseconds.
	Cost float32
	// Remoteness multiplies Cost, at a site that is further from the next copy than a
	// gateway is from the origin, or nearer. Zero counts as 1.
	Remoteness float32
	// PurgeGeneration is how many purges this node had applied when the response was last
	// known to be good. Any later purge that covers it counts. It is not sent to peers.
	PurgeGeneration uint64
	// Credentials is the digest of those that it was fetched with, and Authorized says that they were
	// more than cookies. Only the memory of the node that fetched it has these.
	Credentials uint64
	Authorized  bool
}

// Key returns the key of h's name; see [KeyOf].
func (h *Head) Key() uint64 { return KeyOf(h.Name) }

// IsSegment reports whether h is that of a piece of a large object.
func (h *Head) IsSegment() bool { return isSegment(h.Name) }

// Overhead returns the memory that an object takes beside its body.
func (h *Head) Overhead() int64 {
	size := ObjectOverhead + len(h.Name) + len(h.Header)
	if v := h.Variant; v != nil {
		size += 64 + len(v.Fields) + len(v.Values)
	}
	return int64(size)
}

// ID is a hash that tells objects apart, down to their variant.
func (h *Head) ID() uint64 {
	name := h.Name
	if v := h.Variant; v != nil {
		name = name.With(naming.Variant, v.Values+v.Encoding)
	}
	return xxhash.Sum64String(string(name))
}

// Unusable reports whether the response is past every window in which it may be served
// stale, and cannot be revalidated either. grace is the stale-grace setting.
func (h *Head) Unusable(now time.Time, grace time.Duration) bool {
	f := &h.Freshness
	return f.Age(now) > f.Lifetime+max(f.WhileRevalidate, f.IfError, grace) && !httpcache.HasValidator(h.Header)
}

// Encode writes h for a peer or a file, so a change here changes both formats. It writes
// an age in place of the time of birth, since clocks differ.
func (h *Head) Encode(w *wire.Writer, now time.Time) {
	w.Text(string(h.Name))
	w.Uint(uint64(h.Status))
	w.Text(string(h.Header))
	w.Int(h.Segmented)
	w.Uint(uint64(math.Float32bits(h.Cost)))
	w.Uint(uint64(math.Float32bits(h.Remoteness)))

	f := &h.Freshness
	w.Duration(f.Age(now))
	w.Duration(f.Lifetime)
	w.Duration(f.WhileRevalidate)
	w.Duration(f.IfError)
	w.Bool(f.MayGoStale)
	w.Byte(byte(f.Audience))

	w.Bool(h.Variant != nil)
	if v := h.Variant; v != nil {
		w.Text(v.Fields)
		w.Text(v.Values)
		w.Bool(v.ByEncoding)
		w.Text(v.Encoding)
		w.Byte(byte(v.Offered))
	}
}

// DecodeHead reads what [Head.Encode] wrote.
func DecodeHead(r *wire.Reader, now time.Time) *Head {
	h := &Head{
		Name:       naming.Name(r.Text()),
		Status:     int(r.Uint()),
		Header:     message.Header(r.Text()),
		Segmented:  r.Int(),
		Cost:       math.Float32frombits(uint32(r.Uint())),
		Remoteness: math.Float32frombits(uint32(r.Uint())),
		Freshness: httpcache.Freshness{
			Born:            now.Add(-r.Duration()),
			Lifetime:        r.Duration(),
			WhileRevalidate: r.Duration(),
			IfError:         r.Duration(),
			MayGoStale:      r.Bool(),
			Audience:        httpcache.Audience(r.Byte()),
		},
	}
	if r.Bool() {
		h.Variant = &httpcache.Variant{
			Fields:     r.Text(),
			Values:     r.Text(),
			ByEncoding: r.Bool(),
			Encoding:   r.Text(),
			Offered:    httpcache.Codings(r.Byte()),
		}
	}
	r.Require(h.Status >= 200 && h.Status <= 999 && h.Header.Valid() && h.Segmented >= 0 && h.Segmented < 1<<62 &&
		plausible(h.Cost) && plausible(h.Remoteness) && h.Freshness.Audience <= httpcache.Everyone)
	return h
}

func plausible(factor float32) bool { return factor >= 0 && factor < 1e12 }
