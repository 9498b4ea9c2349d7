package store

import (
	"cmp"
	"math"
	"sync/atomic"
	"time"

	"github.com/cairnproxy/cairn/eviction"
	"github.com/cairnproxy/cairn/internal/http/esi"
	"github.com/cairnproxy/cairn/internal/http/message"
	"github.com/cairnproxy/cairn/naming"
)

// ObjectOverhead is what an object costs beyond its name, header and body: the
// Object, its place in the index and the summary, and the evictor's ghosts.
const ObjectOverhead = 640

// Object is a stored response. Head and Body never change, so a reader needs no
// lock, and may go on reading after the object has been evicted.
type Object struct {
	Head
	Body []byte // nil if it is in a file; see [Store.Open]
	// Template is the body as it is parsed at its first use, if it has includes or is one.
	Template atomic.Pointer[esi.Template]

	key   uint64
	entry eviction.Entry[*Object]
	next  atomic.Pointer[Object] // with the same key

	// At most one of these is set, in place of Body.
	diskBody DiskBody
	slabBody *slabBody

	onDisk atomic.Pointer[DiskEntry] // nil if it has no file
	flags  atomic.Uint32
	hot    bool

	checked     atomic.Uint64 // PurgeGeneration, as it advances
	lease       int64         // when a hot copy ends, in Unix nanoseconds
	nextRefresh atomic.Int64  // likewise
	nextCount   atomic.Int64
}

// flag is one of an object's. They share a word, because an object's size is a good part of a small one's cost.
type flag uint32

const (
	offerOnHit flag = 1 << iota // the disk has not taken it yet
	justLoaded                  // it was read from the disk, and has not been served yet
	neverStale
	outdated // it was replaced or removed, and not merely evicted
	moved    // its successor is the same response, with the body in another place
	leftSlab // its body has moved back to the heap

	// oneSendfileHit begins the count of the hits that sendfile could have sent.
	oneSendfileHit = 1 << 8
)

func (o *Object) is(f flag) bool { return o.flags.Load()&uint32(f) != 0 }
func (o *Object) set(f flag)     { o.flags.Or(uint32(f)) }

// clear reports whether the flag was set. It writes nothing if not.
func (o *Object) clear(f flag) bool { return o.is(f) && o.flags.And(^uint32(f))&uint32(f) != 0 }

// countSendfileHit returns the count.
func (o *Object) countSendfileHit() uint32 { return o.flags.Add(oneSendfileHit) / oneSendfileHit }

func newObject(head *Head, body []byte, hot bool) *Object {
	o := &Object{Head: *head, key: head.Key(), hot: hot}
	// The two share one allocation. A header is built with room to spare, which would not be counted.
	both := string(o.Name) + string(o.Header)
	o.Name, o.Header = naming.Name(both[:len(o.Name)]), message.Header(both[len(o.Name):])
	o.checked.Store(head.PurgeGeneration)
	o.entry.Value, o.entry.Key, o.entry.Cost = o, head.ID(), o.Cost*cmp.Or(o.Remoteness, 1)
	o.setBody(body, nil)
	return o
}

// setBody is for an object that is not yet stored.
func (o *Object) setBody(onHeap []byte, inSlab *slabBody) {
	o.Body, o.slabBody, o.entry.Size = onHeap, inSlab, o.Overhead()+int64(cap(onHeap))
	if inSlab != nil {
		o.entry.Size += inSlab.length
	}
}

// withHead returns an object that is to take o's place, with the same body.
func (o *Object) withHead(head *Head) *Object {
	next := newObject(head, nil, o.hot)
	next.setBody(o.Body, o.slabBody)
	next.diskBody, next.lease = o.diskBody, o.lease
	next.flags.Store(o.flags.Load() & uint32(neverStale))
	next.onDisk.Store(o.onDisk.Load()) // the file is checked against purges whenever it is read
	return next
}

// CheckedHead returns o's head, as of the last purge that it is known to have survived.
func (o *Object) CheckedHead() *Head {
	head := o.Head
	head.PurgeGeneration = o.checked.Load()
	return &head
}

// Length returns the length of the body.
func (o *Object) Length() int64 {
	if o.diskBody != nil {
		return o.diskBody.Length()
	}
	if o.slabBody != nil {
		return o.slabBody.length
	}
	return int64(len(o.Body))
}

// Size returns the memory that o takes.
func (o *Object) Size() int64 { return o.entry.Size }

// RefetchCost returns what losing o would cost, as evictors weigh it.
func (o *Object) RefetchCost() float32 { return o.entry.Cost }

// FromDisk reports whether serving o takes the disk. Call it once for each response.
func (o *Object) FromDisk() bool {
	return o.diskBody != nil || o.clear(justLoaded)
}

// Attach gives o its entry on disk. It reports false if o is outdated, and must then not be
// written. A [Disk] calls it under the lock that its Delete takes, which settles this race:
//
//  1. Attach stores the entry, and then reads outdated.
//  2. [Store.Remove] sets outdated, and then reads the entry and deletes it.
//
// In any order, one of the two sees the other's write.
func (o *Object) Attach(entry DiskEntry) bool {
	o.onDisk.Store(&entry)
	return !o.is(outdated)
}

func (o *Object) diskEntry() DiskEntry {
	if entry := o.onDisk.Load(); entry != nil {
		return *entry
	}
	return nil
}

// ID is [Head.ID], without the hashing.
func (o *Object) ID() uint64 { return o.entry.Key }

// Key is [Head.Key], without the hashing.
func (o *Object) Key() uint64 { return o.key }

// Hot reports whether o is a spare copy of an object that another node owns.
func (o *Object) Hot() bool { return o.hot }

// LeaseExpired reports whether o is a hot copy whose lease has run out.
func (o *Object) LeaseExpired(now time.Time) bool { return o.hot && now.UnixNano() >= o.lease }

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

// IsOnHeap reports whether Body is the whole body: it is neither in a file nor in segments.
func (o *Object) IsOnHeap() bool { return o.diskBody == nil && o.slabBody == nil && o.Segmented == 0 }

// IsStaleForbidden reports whether [Store.ForbidStale] was called.
func (o *Object) IsStaleForbidden() bool { return o.is(neverStale) }
