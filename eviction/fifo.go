package eviction

// fifo evicts in the order of arrival. A new version arrives anew.
type fifo[V any] struct {
	order    queue[V]
	arrivals float64
}

func (p *fifo[V]) admit(e, _ *Entry[V]) {
	p.arrivals++
	e.last.store(p.arrivals)
	p.order.push(e)
}

func (*fifo[V]) touch(*Entry[V]) {}

func (p *fifo[V]) victim() *Entry[V] { return p.order.oldest }

func (p *fifo[V]) forget(e *Entry[V], _ bool) { p.order.remove(e) }

func (*fifo[V]) worth(e *Entry[V]) float64 { return e.last.load() }

func (*fifo[V]) resize(int64) {}
