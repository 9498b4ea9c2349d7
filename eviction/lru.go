package eviction

import "sync"

// lru is a fifo in which a hit sends an entry to the back.
type lru[V any] struct {
	mu sync.Mutex
	fifo[V]
}

func (p *lru[V]) admit(e, old *Entry[V]) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.fifo.admit(e, old)
}

func (p *lru[V]) touch(e *Entry[V]) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.order.holds(e) {
		p.fifo.forget(e, false)
		p.fifo.admit(e, nil)
	}
}

func (p *lru[V]) victim() *Entry[V] {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.fifo.victim()
}

func (p *lru[V]) forget(e *Entry[V], evicted bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.fifo.forget(e, evicted)
}
