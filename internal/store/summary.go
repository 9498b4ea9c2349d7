package store

// The summary counts an object once for memory and once for the disk. All of these need
// the store's lock.

func (s *Store) summarise(key uint64) {
	if s.opts.Summary != nil {
		s.opts.Summary.Add(key)
	}
}

func (s *Store) unsummarise(key uint64) {
	if s.opts.Summary != nil {
		s.opts.Summary.Remove(key)
	}
}

func (s *Store) fitSummary() {
	if s.opts.Summary != nil {
		s.opts.Summary.Fit(s.ownedKeys)
	}
}

func (s *Store) ownedKeys(yield func(uint64) bool) {
	for key, first := range s.index.All() {
		for o := first; o != nil; o = o.next.Load() {
			if !o.hot && !yield(key) {
				return
			}
		}
	}
	if s.disk == nil {
		return
	}
	for key, f := range s.disk.index {
		for ; f != nil; f = f.next {
			if !yield(key) {
				return
			}
		}
	}
}
