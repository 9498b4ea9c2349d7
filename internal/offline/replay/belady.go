package replay

import "container/heap"

// belady keeps the objects that are needed soonest. A new object may be its own
// victim. It is the optimum only when all sizes are equal.
type belady struct {
	capacity, used int64
	nextUses       []int // for each request still to come, the position of the next for its key
	held           map[uint64]*booking
	byNextUse      bookings
}

type booking struct {
	key           uint64
	size          int64
	nextUse, slot int
}

func newBelady(capacity int64, trace []Request) *belady {
	nextUses, seen := make([]int, len(trace)), make(map[uint64]int)
	for i := len(trace) - 1; i >= 0; i-- {
		next, again := seen[trace[i].Key]
		if !again {
			next = len(trace)
		}
		nextUses[i], seen[trace[i].Key] = next, i
	}
	return &belady{capacity: capacity, nextUses: nextUses, held: make(map[uint64]*booking)}
}

// request must be given the trace in order.
func (c *belady) request(r Request) (hit bool) {
	nextUse := c.nextUses[0]
	c.nextUses = c.nextUses[1:]
	if b := c.held[r.Key]; b != nil {
		b.nextUse = nextUse
		heap.Fix(&c.byNextUse, b.slot)
		return true
	}
	if r.Size > c.capacity {
		return false
	}
	b := &booking{key: r.Key, size: r.Size, nextUse: nextUse}
	heap.Push(&c.byNextUse, b)
	c.held[r.Key] = b
	c.used += r.Size
	for c.used > c.capacity {
		victim := c.byNextUse[0]
		heap.Pop(&c.byNextUse)
		delete(c.held, victim.key)
		c.used -= victim.size
	}
	return false
}

// bookings is a heap with the latest next use on top.
type bookings []*booking

func (h *bookings) Len() int           { return len(*h) }
func (h *bookings) Less(i, j int) bool { return (*h)[i].nextUse > (*h)[j].nextUse }

func (h *bookings) Swap(i, j int) {
	all := *h
	all[i], all[j] = all[j], all[i]
	all[i].slot, all[j].slot = i, j
}

func (h *bookings) Push(x any) {
	b := x.(*booking)
	b.slot = len(*h)
	*h = append(*h, b)
}

func (h *bookings) Pop() any {
	last := (*h)[len(*h)-1]
	*h = (*h)[:len(*h)-1]
	return last
}
