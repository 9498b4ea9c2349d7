package store

import (
	"iter"
	"sync/atomic"

	"github.com/cairnproxy/cairn/cooperation"
)

// summary keeps the node's Bloom filter true to both tiers. It counts an object once for
// memory and once for the disk. Each tier adds and removes its keys under its own lock.
type summary struct {
	filter *cooperation.Summary // nil if the node has no peers
	keys   atomic.Int64
	fitted atomic.Int64 // keys, when the filter's size was last checked
}

func (s *summary) add(key uint64) {
	if s.filter != nil {
		s.filter.Add(key)
		s.keys.Add(1)
	}
}

func (s *summary) remove(key uint64) {
	if s.filter != nil {
		s.filter.Remove(key)
		s.keys.Add(-1)
	}
}

// due reports whether the number of keys has moved enough for the size to be checked again.
func (s *summary) due() bool {
	keys, fitted := s.keys.Load(), s.fitted.Load()
	return max(keys-fitted, fitted-keys) > fitted/256 && s.fitted.CompareAndSwap(fitted, keys)
}

// fitSummary resizes the filter if it has grown crowded or sparse. That needs both tiers
// to stand still, so it must be called without either lock, and seldom takes them.
func (s *Store) fitSummary() {
	if !s.summary.due() {
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.opts.Disk == nil {
		s.summary.filter.Fit(s.ownedKeys)
		return
	}
	s.opts.Disk.Scan(func(onDisk iter.Seq[uint64]) {
		s.summary.filter.Fit(func(yield func(uint64) bool) {
			for _, keys := range []iter.Seq[uint64]{s.ownedKeys, onDisk} {
				for key := range keys {
					if !yield(key) {
						return
					}
				}
			}
		})
	})
}

func (s *Store) ownedKeys(yield func(uint64) bool) {
	for key, first := range s.index.All() {
		for o := first; o != nil; o = o.next.Load() {
			if !o.hot && !yield(key) {
				return
			}
		}
	}
}
