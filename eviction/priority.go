package eviction

import "sync"

// byPriority evicts the entry of the lowest priority, and the least recently used
// among equals. An entry's note is one more than its place in the heap, or 0.
type byPriority[V any] struct {
	// priority ranks e, which has just been requested, given the last victim's rank.
	priority func(e *Entry[V], floor float64) float64

	mu       sync.Mutex
	heap     []ranked[V]
	floor    float64
	requests uint64
}

type ranked[V any] struct {
	entry    *Entry[V]
	priority float64
	request  uint64
}

func (a ranked[V]) below(b ranked[V]) bool {
	return a.priority < b.priority || a.priority == b.priority && a.request < b.request
}

func newLFU[V any]() *byPriority[V] {
	return &byPriority[V]{priority: func(e *Entry[V], _ float64) float64 { return e.frequency.load() }}
}

// newGDSF adds the last victim's priority to that of each requested entry. That floor rises, so
// entries that are not requested fall behind.
func newGDSF[V any](objective Objective) *byPriority[V] {
	return &byPriority[V]{priority: func(e *Entry[V], floor float64) float64 {
		return floor + e.frequency.load()*e.price(objective)
	}}
}

func (p *byPriority[V]) admit(e, old *Entry[V]) {
	p.mu.Lock()
	defer p.mu.Unlock()
	e.frequency.store(0)
	if old != nil {
		e.frequency.store(old.frequency.load())
	}
	p.heap = append(p.heap, ranked[V]{})
	p.request(e, len(p.heap)-1)
}

func (p *byPriority[V]) touch(e *Entry[V]) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if place := int(e.note.Load()); place != 0 {
		p.request(e, place-1)
	}
}

func (p *byPriority[V]) request(e *Entry[V], i int) {
	p.requests++
	e.frequency.store(e.frequency.load() + 1)
	priority := p.priority(e, p.floor)
	e.last.store(priority)
	p.settle(ranked[V]{e, priority, p.requests}, i)
}

func (p *byPriority[V]) victim() *Entry[V] {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.floor = p.heap[0].priority
	return p.heap[0].entry
}

func (p *byPriority[V]) forget(e *Entry[V], _ bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	i, end := int(e.note.Swap(0))-1, len(p.heap)-1
	moved := p.heap[end]
	p.heap[end] = ranked[V]{}
	p.heap = p.heap[:end]
	if i != end {
		p.settle(moved, i)
	}
}

func (*byPriority[V]) worth(e *Entry[V]) float64 { return e.last.load() }

func (*byPriority[V]) resize(int64) {}

// settle puts r in the heap, starting from the vacant place i.
func (p *byPriority[V]) settle(r ranked[V], i int) {
	for parent := (i - 1) / 2; i > 0 && r.below(p.heap[parent]); i, parent = parent, (parent-1)/2 {
		p.put(p.heap[parent], i)
	}
	for child := p.lowerChild(i); child < len(p.heap) && p.heap[child].below(r); i, child = child, p.lowerChild(child) {
		p.put(p.heap[child], i)
	}
	p.put(r, i)
}

func (p *byPriority[V]) lowerChild(i int) int {
	left := 2*i + 1
	if left+1 < len(p.heap) && p.heap[left+1].below(p.heap[left]) {
		return left + 1
	}
	return left
}

func (p *byPriority[V]) put(r ranked[V], i int) {
	p.heap[i] = r
	r.entry.note.Store(uint32(i + 1))
}
