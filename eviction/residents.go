package eviction

import (
	"math"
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

// queue is a first-in, first-out list threaded through its entries.
type queue[V any] struct {
	oldest, newest *Entry[V]
	bytes          int64
}

func (q *queue[V]) push(e *Entry[V]) {
	e.queue, e.prev, e.next = q, q.newest, nil
	if q.newest == nil {
		q.oldest = e
	} else {
		q.newest.next = e
	}
	q.newest = e
	q.bytes += e.Size
}

func (q *queue[V]) remove(e *Entry[V]) {
	if e.prev == nil {
		q.oldest = e.next
	} else {
		e.prev.next = e.next
	}
	if e.next == nil {
		q.newest = e.prev
	} else {
		e.next.prev = e.prev
	}
	e.queue, e.prev, e.next = nil, nil, nil
	q.bytes -= e.Size
}

type atomicFloat32 struct{ bits atomic.Uint32 }

func (f *atomicFloat32) load() float64   { return float64(math.Float32frombits(f.bits.Load())) }
func (f *atomicFloat32) store(v float64) { f.bits.Store(math.Float32bits(float32(v))) }

type atomicFloat64 struct{ bits atomic.Uint64 }

func (f *atomicFloat64) load() float64   { return math.Float64frombits(f.bits.Load()) }
func (f *atomicFloat64) store(v float64) { f.bits.Store(math.Float64bits(v)) }
