package store

import (
	"cmp"
	"math"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// SendfileMinSize is the size of body from which sendfile is cheaper than copying.
	SendfileMinSize = 48 << 10
	// sendfileMinHits is how many hits move a body in a cache that is full, where most bodies do not
	// stay long enough to repay the move. Until then the first hit does.
	sendfileMinHits = 8
	// moveWindow is the time that the collector is given to free the heap's copy of a moved body.
	moveWindow = 2 * time.Second
)

// slabs moves the large bodies that sendfile could send from the heap into a [slabFile].
type slabs struct {
	moving      sync.Mutex // taken before the store's lock
	unavailable bool       // there are no memfds, or the store is closed
	windowEnd   time.Time
	moved       int64 // in that window

	// These change under both locks.
	file   *slabFile
	newest *slab

	isDue atomic.Bool // objects have left their slabs since the last compaction
	// The store's lock guards these.
	sparse []*slab
	waste  int64 // what the slabs take beyond the bodies of their objects
}

// CouldSendFile notes a hit on o that sendfile could have sent, had its body not been on the heap.
// A disk tier keeps large bodies in files of its own.
func (s *Store) CouldSendFile(o *Object) {
	if len(o.Body) < SendfileMinSize || int64(len(o.Body)) > s.opts.Eviction.Budget/10-hugePage || (s.opts.Disk != nil && !o.hot) || o.Template.Load() != nil {
		return
	}
	if o.nextRefresh.Load() == math.MaxInt64 { // its successor would not know of the refresh
		return
	}
	if o.countSendfileHit() < sendfileMinHits && (o.hot || s.Evictions() > 0) {
		return
	}
	if s.slabs.moving.TryLock() {
		defer s.slabs.moving.Unlock()
		if s.mayMove(int64(len(o.Body))) {
			s.move(o, o.Body)
			s.compact()
		}
	}
}

// mayMove keeps the heap's copies of the bodies moved of late within the budget's free part, or a
// thirty-second of it.
func (s *Store) mayMove(length int64) bool {
	m, budget := &s.slabs, s.opts.Eviction.Budget
	if now := time.Now(); now.After(m.windowEnd) {
		m.windowEnd, m.moved = now.Add(moveWindow), 0
	}
	if m.unavailable || m.moved > max(budget/32, budget-s.evictor.Used()) {
		return false
	}
	m.moved += length
	return true
}

// move replaces o by an object whose body is in the newest slab.
func (s *Store) move(o *Object, body []byte) {
	placed := s.place(int64(len(body)))
	if placed == nil {
		return
	}
	if _, err := placed.slab.file.WriteAt(body, placed.offset); err != nil {
		return
	}
	successor := o.withHead(o.CheckedHead())
	successor.setBody(nil, placed)
	o.set(moved)
	if s.put(successor, o) && successor.hot {
		s.hot.add(successor)
	}
}

// removeMoved drops what o has become. A fetch that began before the move knows only of o.
func (s *Store) removeMoved(o *Object) {
	for successor := range s.chain(o.key) {
		if successor.slabBody != nil && successor.ID() == o.ID() && successor.Freshness.Born.Equal(o.Freshness.Born) {
			successor.set(outdated)
			s.evict(successor)
		}
	}
}

// place returns room for a body, or nil.
func (s *Store) place(length int64) *slabBody {
	m := &s.slabs
	if m.file == nil && !s.openSlabFile() {
		return nil
	}
	if full := m.newest; full.endsBefore(length) {
		s.mu.Lock()
		m.newest = m.file.newSlab(full.start + full.size)
		s.review(full)
		s.mu.Unlock()
	}
	b := m.newest
	size := b.sizeWith(length)
	if size > b.size && addHugePages(m.file.File, b.start+b.size, size-b.size) != nil {
		return nil
	}

	s.mu.Lock()
	defer s.mu.Unlock()
	placed := &slabBody{b, b.start + b.used, length}
	m.file.size.Add(size - b.size)
	m.waste, b.size, b.used = m.waste+size-b.size, size, b.used+length
	return placed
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

// compact moves the objects out of one sparse slab, which frees it. It also brings the budget up to
// date with the waste, which cannot be done in the middle of an eviction.
func (s *Store) compact() {
	var survivors []*Object
	s.mu.Lock()
	if len(s.slabs.sparse) > 0 && !s.slabs.unavailable {
		emptiest := slices.MinFunc(s.slabs.sparse, func(a, b *slab) int { return cmp.Compare(a.live, b.live) })
		survivors = slices.Clone(emptiest.objects)
	}
	s.mu.Unlock()
	for _, o := range survivors {
		if body := o.slabBody.read(); body != nil {
			s.move(o, body)
		}
	}

	s.mu.Lock()
	defer s.mu.Unlock()
	s.slabs.isDue.Store(len(s.slabs.sparse) > 0)
	s.resize()
}

// joinSlab and leaveSlab are called as an object is linked and unlinked.
func (s *Store) joinSlab(o *Object) {
	if body := o.slabBody; body != nil {
		body.slab.objects = append(body.slab.objects, o)
		body.slab.live, s.slabs.waste = body.slab.live+body.length, s.slabs.waste-body.length
	}
}

func (s *Store) leaveSlab(o *Object) {
	if body := o.slabBody; body != nil {
		body.slab.objects = slices.DeleteFunc(body.slab.objects, func(other *Object) bool { return other == o })
		body.slab.live, s.slabs.waste = body.slab.live-body.length, s.slabs.waste+body.length
		s.review(body.slab)
	}
}

// review frees a slab that has no objects left, and queues one that has few.
func (s *Store) review(b *slab) {
	m := &s.slabs
	m.isDue.Store(true)
	switch {
	case b == m.newest:
	case len(b.objects) == 0:
		m.sparse, m.waste = slices.DeleteFunc(m.sparse, func(other *slab) bool { return other == b }), m.waste-b.size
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
	if s.slabs.file == nil {
		return 0
	}
	return s.slabs.file.size.Load()
}
