package eviction

import (
	"math/rand/v2"
	"sync/atomic"
)

// residents is a set of entries that can be sampled in constant time.
type residents[V any] struct {
	entries []*Entry[V]
	count   atomic.Int64
	random  *rand.Rand
}

func (r *residents[V]) add(e *Entry[V]) {
	r.entries = append(r.entries, e)
	e.slot = int32(len(r.entries))
	r.count.Add(1)
}

func (r *residents[V]) remove(e *Entry[V]) {
	end := len(r.entries) - 1
	moved := r.entries[end]
	r.entries[e.slot-1], moved.slot = moved, e.slot
	r.entries[end], e.slot = nil, 0
	r.entries = r.entries[:end]
	r.count.Add(-1)
}

func (r *residents[V]) sample() *Entry[V] { return r.entries[r.random.IntN(len(r.entries))] }

// fill sets each of sample to a random resident.
func (r *residents[V]) fill(sample []*Entry[V]) {
	for i := range sample {
		sample[i] = r.sample()
	}
}
