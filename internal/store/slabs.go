package store

import (
	"cmp"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

// slabs allocates and compacts the slabs of a [slabFile].
type slabs struct {
	moving      sync.Mutex // taken before the store's lock
	unavailable bool       // there are no memfds, or the store is closed
	windowEnd   time.Time
	moved       int64 // in that window

	// These change under both locks.
	file   *slabFile
	newest *slab

	isDue atomic.Bool // the waste may have changed since the last compaction
	// The store's lock guards these.
	sparse []*slab
	held   int64 // the size of the slabs that the store has not released
	live   int64 // the bytes of stored bodies
}

func (m *slabs) size() int64 {
	if m.file == nil {
		return 0
	}
	return m.file.size.Load()
}

// waste is what the file takes beyond the stored bodies. It counts against the budget.
func (m *slabs) waste() int64 { return m.size() - m.live }

// pinned is the part of the waste that only readers keep from being freed.
func (m *slabs) pinned() int64 { return m.size() - m.held }

// isMuchPinned reports whether slow readers, each of whom pins a whole slab, take much of the
// budget. It needs the store's lock.
func (s *Store) isMuchPinned() bool { return s.slabs.pinned() > s.opts.Eviction.Budget/16 }

// writeToSlab appends a body to the newest slab, and returns where it is, or nil.
func (s *Store) writeToSlab(body []byte) *slabPlace {
	m, length := &s.slabs, int64(len(body))
	if m.file == nil && !s.openSlabFile() {
		return nil
	}
	if m.newest.endsBefore(length) {
		s.mu.Lock()
		s.beginSlab()
		s.mu.Unlock()
	}
	b := m.newest
	size := b.sizeWith(length)
	if size > b.size && addHugePages(m.file.File, b.start+b.size, size-b.size) != nil {
		return nil
	}

	at := &slabPlace{b, b.start + b.used}
	s.mu.Lock()
	m.file.size.Add(size - b.size)
	m.held += size - b.size
	b.size, b.used = size, b.used+length
	s.mu.Unlock()
	if _, err := m.file.WriteAt(body, at.offset); err != nil {
		return nil
	}
	return at
}

// beginSlab needs both locks.
func (s *Store) beginSlab() {
	last := s.slabs.newest
	s.slabs.newest = s.slabs.file.newSlab(last.start + last.size)
	s.review(last)
}

func (s *Store) openSlabFile() bool {
	file, err := newSlabFile()
	if err != nil {
		s.slabs.unavailable = true
		return false
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.slabs.file, s.slabs.newest = file, file.newSlab(0)
	return true
}

// compactIfDue is compact for a caller that has only evicted.
func (s *Store) compactIfDue() {
	if s.slabs.isDue.Load() && s.slabs.moving.TryLock() {
		defer s.slabs.moving.Unlock()
		s.compact()
	}
}

// compact moves the bodies out of one sparse slab, which frees it. It also brings the budget up to
// date with the waste, which cannot be done in the middle of an eviction.
func (s *Store) compact() {
	m := &s.slabs
	for _, body := range s.bodiesOfEmptiestSlab() {
		s.relocate(body)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	m.isDue.Store(len(m.sparse) > 0 || m.pinned() > 0)
	s.resize()
}

func (s *Store) bodiesOfEmptiestSlab() []*slabBody {
	s.mu.Lock()
	defer s.mu.Unlock()
	m := &s.slabs
	if m.file == nil || m.unavailable {
		return nil
	}
	if m.newest.isSparse() && m.newest.used-m.newest.live > hugePage {
		s.beginSlab()
	}
	candidates := slices.DeleteFunc(slices.Clone(m.sparse), func(b *slab) bool { return b.hasReaders() && s.isMuchPinned() })
	if len(candidates) == 0 {
		return nil
	}
	return slices.Clone(slices.MinFunc(candidates, func(a, b *slab) int { return cmp.Compare(a.live, b.live) }).bodies)
}

// relocate moves a body to the newest slab. Its object stays the same, so the evictor sees no hit.
func (s *Store) relocate(body *slabBody) {
	content := body.read()
	if content == nil {
		return
	}
	at := s.writeToSlab(content)
	s.mu.Lock()
	defer s.mu.Unlock()
	if at != nil && body.objects > 0 {
		from := body.at.Swap(at).slab // before the old slab is released; see [slabBody.use]
		at.slab.add(body)
		from.remove(body)
		s.review(from)
	}
}

// joinSlab and leaveSlab are called as an object is linked and unlinked.
func (s *Store) joinSlab(body *slabBody) {
	if body == nil {
		return
	}
	body.objects++
	if body.objects == 1 {
		body.at.Load().slab.add(body)
		s.slabs.live += body.length
	}
}

func (s *Store) leaveSlab(body *slabBody) {
	if body == nil {
		return
	}
	body.objects--
	if body.objects == 0 {
		from := body.at.Load().slab
		from.remove(body)
		s.slabs.live -= body.length
		s.review(from)
	}
}

// review releases a slab that has no bodies left, and queues one that has few.
func (s *Store) review(b *slab) {
	m := &s.slabs
	m.isDue.Store(true)
	switch {
	case b == m.newest:
	case len(b.bodies) == 0:
		m.sparse = slices.DeleteFunc(m.sparse, func(other *slab) bool { return other == b })
		m.held -= b.size
		b.release()
	case b.isSparse() && !slices.Contains(m.sparse, b):
		m.sparse = append(m.sparse, b)
	}
}

// closeSlabs evicts the objects that are in slabs. The file goes with its last reader.
func (s *Store) closeSlabs() {
	m := &s.slabs
	m.moving.Lock()
	defer m.moving.Unlock()
	wasOpen := m.file != nil && !m.unavailable
	m.unavailable = true
	if !wasOpen {
		return
	}
	for key := range s.index.All() {
		for o := range s.chain(key) {
			if o.slabBody != nil {
				s.evict(o)
			}
		}
	}
	m.newest.release()
	m.file.release()
}

// OffHeap returns the memory that the store holds outside Go's heap.
func (s *Store) OffHeap() int64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.slabs.size()
}
