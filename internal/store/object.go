package store

import (
	"cmp"
	"math"
	"strings"
	"sync/atomic"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/cairnproxy/cairn/eviction"
	"github.com/cairnproxy/cairn/internal/base/wire"
	"github.com/cairnproxy/cairn/internal/http/httpcache"
	"github.com/cairnproxy/cairn/internal/http/message"
	"github.com/cairnproxy/cairn/internal/store/disk"
	"github.com/cairnproxy/cairn/naming"
)

// objectOverhead is what an object costs beyond its name, header and body: the
// Object, its place in the index and the summary, and the evictor's ghosts.
const objectOverhead = 640

// Key returns the hash by which a resource is indexed, summarised and placed on
// the ring. All schemes and variants of a URL share it, and so have one owner.
func Key(resource naming.Name) uint64 { return xxhash.Sum64String(string(resource)) }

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
	// Since is a generation of this node's purge log as of which the response is
	// good. Any later purge that covers it counts. It does not travel.
	Since uint64
}

// Key returns the [KeyOf] its name.
func (h *Head) Key() uint64 { return KeyOf(h.Name) }

// ID is a hash that tells objects apart, down to their variant.
func (h *Head) ID() uint64 {
	name := h.Name
	if v := h.Variant; v != nil {
		name = name.With(naming.Variant, v.Values+v.Encoding)
	}
	return xxhash.Sum64String(string(name))
}

// Encode writes h for a peer or a file, so a change to it is one to both formats. Its birth goes as an age, since clocks differ.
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

// Object is a stored response. Head and Body never change, so a reader needs no
// lock, and may go on reading after the object has been evicted.
type Object struct {
	Head
	Body []byte // nil if it is in a file; see [Store.Open]

	key   uint64
	entry eviction.Entry[*Object]
	next  atomic.Pointer[Object] // with the same key
	hot   bool

	twin atomic.Pointer[Twin]
	hits atomic.Uint32 // that it could have served

	saved   atomic.Pointer[saved]
	extent  *disk.Extent // of a body that is only in its file
	unsaved atomic.Bool  // a hit is to offer it to the disk again
	unread  atomic.Bool  // it has come from the disk, and not been served yet
	dropped bool         // it is out of date, and not merely evicted; under the store's lock

	checked     atomic.Uint64 // Since, as it advances
	lease       int64         // when a hot copy ends, in Unix nanoseconds
	nextRefresh atomic.Int64  // likewise
	nextCount   atomic.Int64
}

func newObject(head *Head, body []byte, hot bool) *Object {
	o := &Object{Head: *head, Body: body, key: head.Key(), hot: hot}
	// Headers are built with room to spare, which would be kept and not counted.
	o.Header = message.Header(strings.Clone(string(o.Header)))
	o.checked.Store(head.Since)
	size := objectOverhead + len(o.Name) + len(o.Header) + cap(body)
	if v := o.Variant; v != nil {
		size += 64 + len(v.Fields) + len(v.Values)
	}
	o.entry.Value, o.entry.Key, o.entry.Size, o.entry.Cost = o, o.ID(), int64(size), o.Cost*cmp.Or(o.Remoteness, 1)
	return o
}

// Vetted returns o's head, as of the last purge that it is known to have survived.
func (o *Object) Vetted() *Head {
	head := o.Head
	head.Since = o.checked.Load()
	return &head
}

// Length returns that of the body.
func (o *Object) Length() int64 {
	if o.extent != nil {
		return o.extent.Length
	}
	return int64(len(o.Body))
}

// FromDisk reports whether serving o has taken the disk. It is to be called once for each time.
func (o *Object) FromDisk() bool { return o.extent != nil || (o.unread.Load() && o.unread.Swap(false)) }

// Key is [Head.Key], without the hashing.
func (o *Object) Key() uint64 { return o.key }

// Hot reports whether o is a spare copy of an object that another node owns.
func (o *Object) Hot() bool { return o.hot }

// Lapsed reports whether o is a hot copy whose lease has run out.
func (o *Object) Lapsed(now time.Time) bool { return o.hot && now.UnixNano() >= o.lease }

// refreshPause keeps a failing origin from being asked as often as clients ask.
const refreshPause = time.Second

// BeginRefresh reports whether the caller is the one to refresh o now. If so, it
// must call EndRefresh.
func (o *Object) BeginRefresh(now time.Time) bool {
	next := o.nextRefresh.Load()
	return now.UnixNano() >= next && o.nextRefresh.CompareAndSwap(next, math.MaxInt64)
}

// EndRefresh allows another refresh, after a pause.
func (o *Object) EndRefresh(now time.Time) { o.nextRefresh.Store(now.Add(refreshPause).UnixNano()) }
