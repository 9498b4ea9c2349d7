package eviction

// sieve moves a hand from the oldest entry to the newest, and evicts the first
// that has had no hit since the hand last passed. A frequency of 1 marks a hit.
type sieve[V any] struct {
	order    queue[V]
	hand     *Entry[V] // nil stands for the oldest
	newcomer *Entry[V] // joins the order once room has been made for it
}

func (p *sieve[V]) admit(e, old *Entry[V]) {
	if p.newcomer != nil {
		p.order.push(p.newcomer)
	}
	p.newcomer = e
	e.frequency.store(0)
	if old != nil {
		p.touch(e)
	}
}

func (*sieve[V]) touch(e *Entry[V]) {
	if e.frequency.load() == 0 {
		e.frequency.store(1)
	}
}

func (p *sieve[V]) victim() *Entry[V] {
	if p.order.oldest == nil {
		return p.newcomer
	}
	// Hits may mark entries as fast as the hand clears them, so it wraps only twice.
	for wraps := 0; ; p.hand = p.hand.next {
		if p.hand == nil {
			p.hand = p.order.oldest
			wraps++
		}
		if p.hand.frequency.load() == 0 || wraps == 2 {
			return p.hand
		}
		p.hand.frequency.store(0)
	}
}

func (p *sieve[V]) forget(e *Entry[V], _ bool) {
	if e == p.newcomer {
		p.newcomer = nil
		return
	}
	if e == p.hand {
		p.hand = e.next
	}
	p.order.remove(e)
}

func (*sieve[V]) worth(e *Entry[V]) float64 { return e.frequency.load() }

func (*sieve[V]) resize(int64) {}
