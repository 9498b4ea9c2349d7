package store

import (
	"math"
	"time"
)

const (
	// SendfileMinSize is the size of body from which sendfile is cheaper than copying.
	SendfileMinSize = 48 << 10
	// moveWindow is the time that the collector is given to free the heap's copy of a moved body.
	moveWindow = 2 * time.Second
)

// CouldSendFile notes a hit on o that sendfile could have sent, had its body not been on the heap.
// After enough such hits the body moves into a slab. A disk tier keeps large bodies in files of its own.
func (s *Store) CouldSendFile(o *Object) {
	length := int64(len(o.Body))
	fits := length >= SendfileMinSize && length <= s.opts.Eviction.Budget/10-hugePage
	refreshing := o.nextRefresh.Load() == math.MaxInt64 // its successor would not know of the refresh
	if !fits || refreshing || (s.opts.Disk != nil && !o.hot) || o.Template.Load() != nil {
		return
	}
	if o.countSendfileHit() < s.hitsToMove(o) || !s.slabs.moving.TryLock() {
		return
	}
	defer s.slabs.moving.Unlock()
	if !s.mayMove(length) {
		return
	}
	if at := s.writeToSlab(o.Body); at != nil {
		s.succeed(o, nil, newSlabBody(at, length))
	}
	s.compact()
}

// hitsToMove asks for more hits where a body is less likely to stay long enough to repay its move.
func (s *Store) hitsToMove(o *Object) uint32 {
	switch {
	case o.is(leftSlab), o.Freshness.Lifetime < time.Minute:
		return 64
	case o.hot, s.Evictions() > 0:
		return 8
	}
	return 1
}

// mayMove keeps the heap's copies of the bodies moved of late within the budget's free part, or a
// thirty-second of it. No body moves while slow readers pin much.
func (s *Store) mayMove(length int64) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	m, budget := &s.slabs, s.opts.Eviction.Budget
	if now := time.Now(); now.After(m.windowEnd) {
		m.windowEnd, m.moved = now.Add(moveWindow), 0
	}
	if m.unavailable || s.isMuchPinned() || m.moved > max(budget/32, budget-s.evictor.Used()) {
		return false
	}
	m.moved += length
	return true
}

// OutOfSlab returns o, or its successor on the heap if its body is in a slab. It is for a use that
// sendfile cannot serve, which would otherwise copy the body out of the slab every time.
func (s *Store) OutOfSlab(o *Object) *Object {
	if o.slabBody == nil {
		return o
	}
	s.slabs.moving.Lock()
	defer s.slabs.moving.Unlock()
	if successor := s.successorOf(o); successor != nil {
		return successor // another request has just moved it
	}
	body := o.slabBody.read()
	if body == nil {
		return o
	}
	defer s.compact()
	return s.succeed(o, body, nil)
}

// succeed replaces o by the same response with its body in another place, and returns that.
func (s *Store) succeed(o *Object, onHeap []byte, inSlab *slabBody) *Object {
	successor := o.withHead(o.CheckedHead())
	successor.setBody(onHeap, inSlab)
	if inSlab == nil {
		successor.set(leftSlab)
	}
	o.set(moved)
	if s.put(successor, o) && successor.hot {
		s.hot.add(successor)
	}
	return successor
}

// successorOf returns what o has become by moves of its body, or nil.
func (s *Store) successorOf(o *Object) *Object {
	if !o.is(moved) {
		return nil
	}
	for other := range s.chain(o.key) {
		hasMoved := other.slabBody != nil || other.is(leftSlab)
		if other != o && hasMoved && other.ID() == o.ID() && other.Freshness.Born.Equal(o.Freshness.Born) {
			return other
		}
	}
	return nil
}
