package store

import (
	"os"
	"sync/atomic"
	"time"
)

const (
	// twinFrom is the size from which sending pages is cheaper than copying them.
	twinFrom = 48 << 10
	// twinAfter hits have repaid the making of a twin, if as many follow.
	twinAfter = 32
	maxTwins  = 256 // each has a descriptor
	// A twin makes way for another if it has gone unused for twinIdle or so.
	twinIdle = time.Second
)

// Twin is a large and popular body once more, in a file that is only memory. The kernel can
// send that without copying it. The heap cannot be lent so, as it is reused while packets
// still refer to it.
type Twin struct {
	*os.File
	users atomic.Int32 // the store is one, while it has the twin
	used  atomic.Bool
}

// twins take up to a tenth of the budget. The store's lock guards them.
type twins struct {
	of     map[*Object]struct{}
	size   int64
	culled time.Time
}

// Twin counts a hit that could be sent from o's twin, and returns that, or nil. The caller
// must release it.
func (s *Store) Twin(o *Object) *Twin {
	t := o.twin.Load()
	if t == nil {
		if len(o.Body) >= twinFrom && o.hits.Add(1)%twinAfter == 0 {
			s.makeTwin(o)
		}
		return nil
	}
	for users := t.users.Load(); users > 0; users = t.users.Load() {
		if t.users.CompareAndSwap(users, users+1) {
			t.used.Store(true)
			return t
		}
	}
	return nil
}

// Release ends a use of t.
func (t *Twin) Release() {
	if t.users.Add(-1) == 0 {
		_ = t.Close() // it is only memory
	}
}

func (s *Store) makeTwin(o *Object) {
	if !s.roomForTwin(o) {
		return
	}
	file, err := memoryFile(o.Body)
	s.mu.Lock()
	defer s.mu.Unlock()
	if err != nil {
		s.dropTwin(o)
		return
	}
	t := &Twin{File: file}
	t.users.Store(1)
	t.used.Store(true)
	if _, wanted := s.twins.of[o]; !wanted || !o.twin.CompareAndSwap(nil, t) {
		t.Release()
	}
}

func (s *Store) roomForTwin(o *Object) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	fits := func() bool { return len(s.twins.of) < maxTwins && s.twins.size+o.Length() <= s.opts.Eviction.Budget/10 }
	if !fits() && time.Since(s.twins.culled) > twinIdle {
		s.twins.culled = time.Now()
		for other := range s.twins.of {
			if t := other.twin.Load(); t != nil && !t.used.Swap(false) {
				s.dropTwin(other)
			}
		}
	}
	if _, begun := s.twins.of[o]; begun || !fits() || !s.isLinked(o) {
		return false
	}
	s.twins.of[o] = struct{}{}
	s.twins.size += o.Length()
	s.resize()
	return true
}

// dropTwin may be called in the middle of an eviction, so the budget grows back only with
// the next change of it.
func (s *Store) dropTwin(o *Object) {
	if _, has := s.twins.of[o]; !has {
		return
	}
	delete(s.twins.of, o)
	s.twins.size -= o.Length()
	if t := o.twin.Swap(nil); t != nil {
		t.Release()
	}
}
