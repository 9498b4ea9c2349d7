package store

import (
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// TwinFrom is the size of body from which sending pages is cheaper than copying them.
	TwinFrom = 48 << 10
	// twinAfter hits have repaid the making of a twin, if as many follow.
	twinAfter = 32

	hugePage = 2 << 20
	maxSlabs = 256 // each has a descriptor
	// slabTurn is the least time between two slabs' making way for new ones.
	slabTurn = time.Second
)

// Twin is a large and popular body once more, in a file that is only memory. The kernel can
// send that without copying it. The heap cannot be lent so, as it is reused while packets
// still refer to it.
type Twin struct {
	*slab
	Offset int64
}

// slab is a file of twins, on huge pages if it can have them. No part of it is written twice.
type slab struct {
	File       *os.File
	users      atomic.Int32 // the store is one, while it has the slab
	size, used int64
	objects    []*Object // under the store's lock
}

// twins take up to a tenth of the budget.
type twins struct {
	making sync.Mutex
	turned time.Time

	// The store's lock guards these.
	slabs []*slab // the oldest first
	size  int64
}

// Twin counts a hit that could be sent from o's twin, and returns that, or nil. The caller
// must release it.
func (s *Store) Twin(o *Object) *Twin {
	t := o.twin.Load()
	if t == nil {
		if o.hits.Add(1)%twinAfter == 0 && s.twins.making.TryLock() {
			defer s.twins.making.Unlock()
			s.makeTwin(o)
		}
		return nil
	}
	if !t.use() {
		return nil
	}
	return t
}

func (b *slab) use() bool {
	for users := b.users.Load(); users > 0; users = b.users.Load() {
		if b.users.CompareAndSwap(users, users+1) {
			return true
		}
	}
	return false
}

// Release ends a use.
func (b *slab) Release() {
	if b.users.Add(-1) == 0 {
		_ = b.File.Close() // it is only memory
	}
}

func (s *Store) makeTwin(o *Object) {
	b, size := s.slabFor(o)
	if b == nil && size > 0 {
		b = s.addSlab(size)
	}
	if b == nil {
		return
	}
	defer b.Release()
	t := &Twin{b, b.used}
	b.used += o.Length()
	_, err := b.File.WriteAt(o.Body, t.Offset)

	s.mu.Lock()
	defer s.mu.Unlock()
	if err == nil && s.isLinked(o) && slices.Contains(s.twins.slabs, b) && o.twin.CompareAndSwap(nil, t) {
		b.objects = append(b.objects, o)
	} else if len(b.objects) == 0 {
		s.dropSlab(b)
	}
}

// slabFor returns a slab in use that has room for o. Failing that, it returns the size of a
// new one, if there is room for that.
func (s *Store) slabFor(o *Object) (_ *slab, size int64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	t, limit := &s.twins, s.opts.Eviction.Budget/10
	if size = (o.Length() + hugePage - 1) / hugePage * hugePage; size > limit || !s.isLinked(o) {
		return nil, 0
	}
	if last := len(t.slabs) - 1; last >= 0 && t.slabs[last].used+o.Length() <= t.slabs[last].size && t.slabs[last].use() {
		return t.slabs[last], 0
	}
	full := func() bool { return len(t.slabs) == maxSlabs || t.size+size > limit }
	if full() && time.Since(t.turned) < slabTurn {
		return nil, 0
	}
	for ; full(); t.turned = time.Now() {
		s.dropSlab(t.slabs[0]) // those in it that are still popular soon come again
	}
	return nil, size
}

// addSlab returns a new slab, in use, or nil.
func (s *Store) addSlab(size int64) *slab {
	file, err := memoryFile(size)
	if err != nil {
		return nil
	}
	b := &slab{File: file, size: size}
	b.users.Store(2)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.twins.slabs, s.twins.size = append(s.twins.slabs, b), s.twins.size+size
	s.resize()
	return b
}

func (s *Store) dropTwin(o *Object) {
	if t := o.twin.Swap(nil); t != nil {
		if t.objects = slices.DeleteFunc(t.objects, func(other *Object) bool { return other == o }); len(t.objects) == 0 {
			s.dropSlab(t.slab)
		}
	}
}

// dropSlab may be called in the middle of an eviction, so the budget grows back only with
// the next change of it.
func (s *Store) dropSlab(b *slab) {
	i := slices.Index(s.twins.slabs, b)
	if i < 0 {
		return
	}
	for _, o := range b.objects {
		o.twin.Store(nil)
	}
	b.objects, s.twins.slabs, s.twins.size = nil, slices.Delete(s.twins.slabs, i, i+1), s.twins.size-b.size
	b.Release()
}
