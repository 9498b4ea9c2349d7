// Package store is a node's content store: the objects that it owns, under the
// cost-value evictor, and hot copies of those owned elsewhere, under ristretto.
// Both kinds share one index, which is read without a lock. Beneath them may lie a disk tier.
package store

import (
	"iter"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/puzpuzpuz/xsync/v4"

	"github.com/cairnproxy/cairn/cooperation"
	"github.com/cairnproxy/cairn/eviction"
	"github.com/cairnproxy/cairn/internal/base/memlimit"
	"github.com/cairnproxy/cairn/internal/fleet/purge"
	"github.com/cairnproxy/cairn/internal/http/message"
	"github.com/cairnproxy/cairn/naming"
)

// Options configure a Store.
type Options struct {
	Eviction    eviction.Options // its Budget covers owned objects and bodies in flight
	HotBudget   int64            // 0 for no hot copies
	MaxVariants int
	Summary     *cooperation.Summary // kept true to the owned objects, if it is set
	Purges      *purge.Log           // no object is handed out that it has removed
	Disk        Disk                 // nil for none
	OnPurged    func(*Object)        // if set, it is told of each owned object that a purge removes
}

// Store holds objects within a budget. It is safe for concurrent use.
type Store struct {
	opts    Options
	index   *xsync.Map[uint64, *Object] // the newest object of each key; the rest hang from it
	hot     *hotTier
	summary summary
	guard   memlimit.Guard

	evictions atomic.Int64

	mu        sync.Mutex // held to change anything
	evictor   *eviction.Evictor[*Object]
	reserved  int64 // for bodies in flight
	arriving  int64 // whole bodies that are being stored; see [Store.ReleaseTo]
	hotCopies map[*Object]struct{}
	slabs     slabs
}

// New returns an empty store.
func New(opts Options) (*Store, error) {
	s := &Store{opts: opts, index: xsync.NewMap[uint64, *Object](), hotCopies: map[*Object]struct{}{}}
	s.summary.filter = opts.Summary
	s.evictor = eviction.New(opts.Eviction, func(o *Object) {
		s.evictions.Add(1)
		s.unlink(o)
	})
	var err error
	s.hot, err = newHotTier(opts.HotBudget, func(o *Object) {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.unlink(o)
	})
	if err == nil && opts.Disk != nil {
		s.startDisk()
	}
	return s, err
}

// Close stops the hot tier, and finishes writing to the disk. The store can still be used,
// and keeps no new copies or files.
func (s *Store) Close() {
	s.hot.close()
	if s.opts.Disk != nil {
		s.opts.Disk.Close()
	}
	s.closeSlabs()
}

// Lookup returns the newest object of this name that suits a request. otherVariant is any
// object of the name, which shows how it varies. A match in memory allocates nothing.
func (s *Store) Lookup(key uint64, name naming.Name, request message.Header) (match, otherVariant *Object) {
	match, otherVariant = s.LookupInMemory(key, name, request)
	if match != nil {
		return match, otherVariant
	}
	s.loadFromDisk(key, func(o *Object) bool {
		if o.Name == name {
			otherVariant = o
			if o.Variant.Matches(request) {
				match = o
			}
		}
		return match == nil
	})
	return match, otherVariant
}

// LookupInMemory is Lookup without the disk.
func (s *Store) LookupInMemory(key uint64, name naming.Name, request message.Header) (match, otherVariant *Object) {
	first, _ := s.index.Load(key)
	for o := first; o != nil; o = o.next.Load() {
		if o.Name != name {
			continue
		}
		if good := s.applyPurges(o); good != nil {
			if good.Variant.Matches(request) {
				return good, good
			}
			otherVariant = good
		}
	}
	return nil, otherVariant
}

// Has reports whether there is an object of this key. It reads no file, and so may count
// one that has been purged.
func (s *Store) Has(key uint64) bool {
	for o := range s.chain(key) {
		if o.diskBody == nil && s.applyPurges(o) != nil {
			return true
		}
	}
	return s.diskEntries(key) != nil
}

// MayHave is Has for a caller that must not wait for the disk. It errs toward true.
func (s *Store) MayHave(key uint64) bool {
	for o := range s.chain(key) {
		if s.applyPurges(o) != nil {
			return true
		}
	}
	return s.opts.Disk != nil && s.opts.Disk.MayHave(key)
}

// HotKeys returns the keys of the hot copies.
func (s *Store) HotKeys() (keys []uint64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for o := range s.hotCopies {
		keys = append(keys, o.key)
	}
	return keys
}

// Touch records a hit on o.
func (s *Store) Touch(o *Object, now time.Time) {
	if o.hot {
		s.hot.touch(o, now)
		return
	}
	s.evictor.Touch(&o.entry)
	if entry := o.diskEntry(); entry != nil {
		entry.Touch()
	} else if o.clear(offerOnHit) {
		s.writeToDisk(o, false)
	}
}

// Put stores an object, in place of the variants that it makes obsolete, unless it
// has been purged on its way.
func (s *Store) Put(head *Head, body []byte) {
	generation := s.opts.Purges.Generation()
	head = head.ApplyPurges(s.opts.Purges)
	if head != nil {
		o := newObject(head, body, false)
		o.checked.Store(generation)
		s.put(o, nil)
		s.compactIfDue()
	}
}

// OfferHotCopy stores a hot copy of an object until its lease ends, if it has been offered
// lately and is more popular than the copies that it would push out.
func (s *Store) OfferHotCopy(head *Head, body []byte, lease time.Time) {
	generation := s.opts.Purges.Generation()
	if s.hot.wants(head.ID()) && head.ApplyPurges(s.opts.Purges) == head {
		o := newObject(head, body, true)
		o.lease = lease.UnixNano()
		o.checked.Store(generation)
		s.put(o, nil)
		s.hot.add(o)
	}
}

// Adopt turns a hot copy into an owned object.
func (s *Store) Adopt(hot *Object) {
	body := hot.Body
	if hot.slabBody != nil { // the disk takes a body from the heap
		body = hot.slabBody.read()
	}
	if int64(len(body)) == hot.Length() {
		s.put(newObject(hot.CheckedHead(), body, false), hot)
	}
}

// put adds o to both tiers. If original is set, it does so only while that is in memory.
func (s *Store) put(o, original *Object) (added bool) {
	displaced, added := s.putInMemory(o, original)
	if !added {
		return false
	}
	s.fitSummary()
	if s.opts.Disk != nil && !o.hot && o.diskEntry() == nil {
		s.writeToDisk(o, true) // before an earlier file goes, whose popularity it inherits
	}
	for _, old := range displaced {
		s.hot.remove(old)
		if old.diskEntry() != o.diskEntry() {
			s.Remove(old)
		}
	}
	return true
}

// putInMemory returns the variants that o has replaced, or pushed over the limit.
func (s *Store) putInMemory(o, original *Object) (displaced []*Object, added bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if original != nil && !s.isLinked(original) {
		return nil, false
	}
	s.link(o)

	var predecessor *eviction.Entry[*Object]
	kept := 1
	for old := o.next.Load(); old != nil; old = old.next.Load() {
		obsolete := old.Name == o.Name && o.Variant.Replaces(old.Variant)
		if !obsolete && kept < s.opts.MaxVariants {
			kept++
			continue
		}
		displaced = append(displaced, old)
		old.set(outdated)
		s.unlink(old)
		if obsolete && predecessor == nil && !old.hot && !o.hot {
			predecessor = &old.entry
		} else {
			s.evictor.Remove(&old.entry)
		}
	}
	if !o.hot {
		s.evictor.Replace(predecessor, &o.entry)
	}
	return displaced, true
}

func (s *Store) isLinked(o *Object) bool { return slices.Contains(slices.Collect(s.chain(o.key)), o) }

// link puts o at the front of its key's objects.
func (s *Store) link(o *Object) {
	first, _ := s.index.Load(o.key)
	o.next.Store(first)
	s.index.Store(o.key, o)
	s.joinSlab(o.slabBody)
	if o.hot {
		s.hotCopies[o] = struct{}{}
	} else {
		s.summary.add(o.key)
	}
}

// Remove drops o, from the disk too, if it is still there.
func (s *Store) Remove(o *Object) {
	o.set(outdated) // first; see [Object.Attach]
	if entry := o.diskEntry(); entry != nil {
		s.opts.Disk.Delete(entry)
	}
	s.evict(o)
	if successor := s.successorOf(o); successor != nil { // a fetch that began before a move knows only of o
		successor.set(outdated)
		s.evict(successor)
	}
}

// ForbidStale notes that the origin has refused to renew o, which may now only be revalidated.
func (s *Store) ForbidStale(o *Object) {
	o.set(neverStale)
	if successor := s.successorOf(o); successor != nil {
		successor.set(neverStale)
	}
}

// evict drops o from memory.
func (s *Store) evict(o *Object) {
	s.mu.Lock()
	s.unlink(o)
	s.evictor.Remove(&o.entry)
	s.mu.Unlock()
	s.hot.remove(o)
}

// unlink takes o out of the index. Its own link stays, for readers that are on it.
func (s *Store) unlink(o *Object) {
	first, _ := s.index.Load(o.key)
	switch rest := o.next.Load(); {
	case first == o && rest == nil:
		s.index.Delete(o.key)
	case first == o:
		s.index.Store(o.key, rest)
	default:
		before := first
		for before != nil && before.next.Load() != o {
			before = before.next.Load()
		}
		if before == nil {
			return
		}
		before.next.Store(rest)
	}
	s.leaveSlab(o.slabBody)
	if o.hot {
		delete(s.hotCopies, o)
	} else {
		s.summary.remove(o.key)
	}
}

// Variants yields the objects of one key, those on disk among them.
func (s *Store) Variants(key uint64) iter.Seq[*Object] {
	return func(yield func(*Object) bool) {
		if s.yieldInMemory(key, yield) {
			s.loadFromDisk(key, yield)
		}
	}
}

// All yields every object that is in memory. The store may be changed meanwhile.
func (s *Store) All(yield func(*Object) bool) {
	for key := range s.index.All() {
		if !s.yieldInMemory(key, yield) {
			return
		}
	}
}

func (s *Store) yieldInMemory(key uint64, yield func(*Object) bool) (more bool) {
	for o := range s.chain(key) {
		o = s.applyPurges(o)
		if o != nil && !yield(o) {
			return false
		}
	}
	return true
}

// Current returns o or the version that has taken its place, or nil if none has.
func (s *Store) Current(o *Object) *Object {
	for stored := range s.Variants(o.key) {
		if stored.entry.Key == o.entry.Key {
			return stored
		}
	}
	return nil
}

// chain yields the objects of one key, purged or not.
func (s *Store) chain(key uint64) iter.Seq[*Object] {
	return func(yield func(*Object) bool) {
		o, _ := s.index.Load(key)
		for ; o != nil && yield(o); o = o.next.Load() {
		}
	}
}

// Worth returns how much the evictor wants to keep an owned object.
func (s *Store) Worth(o *Object) float64 { return s.evictor.Worth(&o.entry) }

// Usage returns the number and size of the owned objects.
func (s *Store) Usage() (objects int, bytes int64) { return s.evictor.Len(), s.evictor.Used() }

// Evictions returns how many owned objects have been evicted.
func (s *Store) Evictions() int64 { return s.evictions.Load() }
