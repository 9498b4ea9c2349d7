package store

// Reserve makes room for size bytes of a body in flight, which Release gives back.
// It refuses when such bodies would take over half of the budget, or the process
// over its memory limit.
func (s *Store) Reserve(size int64) bool {
	if !s.reserve(size) {
		return false
	}
	if !s.guard.MakeRoom(size) {
		s.Release(size)
		return false
	}
	return true
}

func (s *Store) reserve(size int64) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.reserved+s.arriving+size > s.opts.Eviction.Budget/2 {
		return false
	}
	s.reserved += size
	s.resize()
	return true
}

// Release undoes a Reserve.
func (s *Store) Release(size int64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.reserved -= size
	s.resize()
}

// ReleaseTo undoes a Reserve so that put can store the body in the room that it took. The body
// counts as in flight until put returns. Otherwise any number could queue there, for a busy lock.
func (s *Store) ReleaseTo(size int64, put func()) {
	if s.opts.Disk != nil { // put also waits for the disk then, which must not keep other bodies out
		s.Release(size)
		put()
		return
	}
	s.mu.Lock()
	s.reserved -= size
	s.arriving += size
	s.resize()
	s.mu.Unlock()
	defer func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.arriving -= size
	}()
	put()
}

func (s *Store) resize() {
	s.evictor.Resize(max(s.opts.Eviction.Budget-s.reserved-s.slabs.waste(), 1))
}
