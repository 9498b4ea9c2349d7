// Package store is a node's content store: the objects that it owns, under the
// cost-value evictor, and hot copies of those owned elsewhere, under ristretto.
// Both kinds share one index, which is read without a lock.
package store

import (
	"iter"
	"sync"
	"time"

	"github.com/puzpuzpuz/xsync/v4"

	"github.com/cairnproxy/cairn/cooperation"
	"github.com/cairnproxy/cairn/eviction"
	"github.com/cairnproxy/cairn/internal/message"
	"github.com/cairnproxy/cairn/naming"
)

// Options configure a Store.
type Options struct {
	Eviction    eviction.Options // its Budget covers owned objects and bodies in flight
	HotBudget   int64            // 0 for no hot copies
	MaxVariants int
	Summary     *cooperation.Summary // kept true to the owned objects
}

// Store holds objects within a budget. It is safe for concurrent use.
type Store struct {
	opts  Options
	index *xsync.Map[uint64, *Object] // the newest object of each key; the rest hang from it
	hot   *hotTier

	mu       sync.Mutex // held to change anything
	evictor  *eviction.Evictor[*Object]
	reserved int64
}

// New returns an empty store.
func New(opts Options) (*Store, error) {
	s := &Store{opts: opts, index: xsync.NewMap[uint64, *Object]()}
	s.evictor = eviction.New(opts.Eviction, s.unlink)
	var err error
	s.hot, err = newHotTier(opts.HotBudget, func(o *Object) {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.unlink(o)
	})
	return s, err
}

// Close stops the hot tier. The store can still be used, and keeps no new copies.
func (s *Store) Close() { s.hot.close() }

// Lookup returns the newest object of this name that suits a request. If there is
// none, sibling may be one that suits another. It does not allocate.
func (s *Store) Lookup(key uint64, name naming.Name, request message.Header) (match, sibling *Object) {
	first, _ := s.index.Load(key)
	for o := first; o != nil; o = o.next.Load() {
		if o.Name != name {
			continue
		}
		if o.Variant.Matches(request) {
			return o, o
		}
		sibling = o
	}
	return nil, sibling
}

// Touch records a hit on o.
func (s *Store) Touch(o *Object, now time.Time) {
	if o.hot {
		s.hot.touch(o, now)
	} else {
		s.evictor.Touch(&o.entry)
	}
}

// Put stores an object, in place of the variants that it makes obsolete.
func (s *Store) Put(head *Head, body []byte) { s.put(newObject(head, body, false)) }

// Offer stores a hot copy of an object, if it has been offered lately and is more
// popular than the copies that it would push out.
func (s *Store) Offer(head *Head, body []byte) {
	if s.hot.wants(head.id()) {
		o := newObject(head, body, true)
		s.put(o)
		s.hot.add(o)
	}
}

func (s *Store) put(o *Object) {
	s.mu.Lock()
	first, _ := s.index.Load(o.key)
	o.next.Store(first)
	s.index.Store(o.key, o)

	var predecessor *eviction.Entry[*Object]
	var displaced []*Object
	kept := 1
	for old := first; old != nil; old = old.next.Load() {
		obsolete := old.Name == o.Name && o.Variant.Replaces(old.Variant)
		if !obsolete && kept < s.opts.MaxVariants {
			kept++
			continue
		}
		displaced = append(displaced, old)
		s.unlink(old)
		if obsolete && predecessor == nil && !old.hot && !o.hot {
			predecessor = &old.entry
		} else {
			s.evictor.Remove(&old.entry)
		}
	}
	if !o.hot {
		s.opts.Summary.Add(o.key)
		s.evictor.Replace(predecessor, &o.entry)
		s.opts.Summary.Fit(s.ownedKeys)
	}
	s.mu.Unlock()

	for _, old := range displaced {
		s.hot.remove(old)
	}
}

// Remove drops o, if it is still there.
func (s *Store) Remove(o *Object) {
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
	if !o.hot {
		s.opts.Summary.Remove(o.key)
	}
}

// Reserve makes room for size bytes of a body in flight, which Release gives back.
// It refuses when such bodies would take over half of the budget.
func (s *Store) Reserve(size int64) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.reserved+size > s.opts.Eviction.Budget/2 {
		return false
	}
	s.reserved += size
	s.evictor.Resize(s.opts.Eviction.Budget - s.reserved)
	return true
}

// Release undoes a Reserve.
func (s *Store) Release(size int64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.reserved -= size
	s.evictor.Resize(s.opts.Eviction.Budget - s.reserved)
}

// Variants yields the objects of one key.
func (s *Store) Variants(key uint64) iter.Seq[*Object] {
	return func(yield func(*Object) bool) {
		o, _ := s.index.Load(key)
		for ; o != nil && yield(o); o = o.next.Load() {
		}
	}
}

// All yields every object. The store may be changed meanwhile.
func (s *Store) All(yield func(*Object) bool) {
	for _, first := range s.index.All() {
		for o := first; o != nil; o = o.next.Load() {
			if !yield(o) {
				return
			}
		}
	}
}

func (s *Store) ownedKeys(yield func(uint64) bool) {
	for o := range s.All {
		if !o.hot && !yield(o.key) {
			return
		}
	}
}

// Worth returns how much the evictor wants to keep an owned object.
func (s *Store) Worth(o *Object) float64 { return s.evictor.Worth(&o.entry) }

// Usage returns the number and size of the owned objects.
func (s *Store) Usage() (objects int, bytes int64) { return s.evictor.Len(), s.evictor.Used() }
