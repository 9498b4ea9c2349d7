package store

import (
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// sendfileMinSize is the size of body from which sendfile is cheaper than copying.
	sendfileMinSize = 48 << 10
	// A body gets its copy after sendfileMinHits hits. As many again repay the copying.
	sendfileMinHits = 32

	hugePage = 2 << 20
	maxSlabs = 256 // each has a descriptor
	// minSlabInterval is the least time between two evictions of a slab.
	minSlabInterval = time.Second
)

// SendfileCopy holds a large body in a memfd, so that sendfile can send it without copying.
// Heap memory cannot be sent so, because it is reused while packets still refer to it.
type SendfileCopy struct {
	*slab
	Offset int64
}

// slab is a memfd of sendfile copies, on huge pages if it can have them. No part of it is
// written twice.
type slab struct {
	File       *os.File
	users      atomic.Int32 // the store is one, while it has the slab
	size, used int64
	objects    []*Object // under the store's lock
}

// sendfileCopies are the slabs, which take up to a tenth of the budget.
type sendfileCopies struct {
	making      sync.Mutex
	lastEvicted time.Time

	// The store's lock guards these.
	slabs []*slab // the oldest first
	size  int64
}

// SendfileCopy counts a hit that sends length bytes of o. It returns the copy to send them
// from, which the caller must release, or nil if they are to be sent from the heap.
func (s *Store) SendfileCopy(o *Object, length int) *SendfileCopy {
	if length < sendfileMinSize {
		return nil
	}
	c := o.sendfileCopy.Load()
	if c == nil {
		if o.sendfileHits.Add(1)%sendfileMinHits == 0 && s.sendfile.making.TryLock() {
			defer s.sendfile.making.Unlock()
			s.makeSendfileCopy(o)
		}
		return nil
	}
	if !c.use() {
		return nil
	}
	return c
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

func (s *Store) makeSendfileCopy(o *Object) {
	b, size := s.slabFor(o)
	if b == nil && size > 0 {
		b = s.addSlab(size)
	}
	if b == nil {
		return
	}
	defer b.Release()
	c := &SendfileCopy{b, b.used}
	b.used += o.Length()
	_, err := b.File.WriteAt(o.Body, c.Offset)

	s.mu.Lock()
	defer s.mu.Unlock()
	if err == nil && s.isLinked(o) && slices.Contains(s.sendfile.slabs, b) && o.sendfileCopy.CompareAndSwap(nil, c) {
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
	c, limit := &s.sendfile, s.opts.Eviction.Budget/10
	size = (o.Length() + hugePage - 1) / hugePage * hugePage
	if size > limit || !s.isLinked(o) {
		return nil, 0
	}
	if last := len(c.slabs) - 1; last >= 0 && c.slabs[last].used+o.Length() <= c.slabs[last].size && c.slabs[last].use() {
		return c.slabs[last], 0
	}
	full := func() bool { return len(c.slabs) == maxSlabs || c.size+size > limit }
	if full() && time.Since(c.lastEvicted) < minSlabInterval {
		return nil, 0
	}
	for ; full(); c.lastEvicted = time.Now() {
		s.dropSlab(c.slabs[0]) // its bodies that are still popular soon get new copies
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
	s.sendfile.slabs, s.sendfile.size = append(s.sendfile.slabs, b), s.sendfile.size+size
	s.resize()
	return b
}

func (s *Store) dropSendfileCopy(o *Object) {
	if c := o.sendfileCopy.Swap(nil); c != nil {
		c.objects = slices.DeleteFunc(c.objects, func(other *Object) bool { return other == o })
		if len(c.objects) == 0 {
			s.dropSlab(c.slab)
		}
	}
}

// dropSlab may be called in the middle of an eviction, so the budget grows back only with
// the next change of it.
func (s *Store) dropSlab(b *slab) {
	i := slices.Index(s.sendfile.slabs, b)
	if i < 0 {
		return
	}
	for _, o := range b.objects {
		o.sendfileCopy.Store(nil)
	}
	b.objects, s.sendfile.slabs, s.sendfile.size = nil, slices.Delete(s.sendfile.slabs, i, i+1), s.sendfile.size-b.size
	b.Release()
}
