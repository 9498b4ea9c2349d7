package eviction

// queue is a first-in, first-out list threaded through its entries. An entry is
// in at most one queue.
type queue[V any] struct {
	oldest, newest *Entry[V]
	bytes          int64
}

// holds reports whether e is in q, given that it is in no other queue.
func (q *queue[V]) holds(e *Entry[V]) bool { return e.prev != nil || e == q.oldest }

func (q *queue[V]) push(e *Entry[V]) {
	e.prev, e.next = q.newest, nil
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
	e.prev, e.next = nil, nil
	q.bytes -= e.Size
}
