package replay

import "container/heap"

// belady keeps the objects that are needed soonest. A new object may be its own
// victim. It is the optimum only when all sizes are equal.
type belady struct {
	capacity, used int64
	nextUses       []int // for each request still to come, the position of the next for its key
	held           map[uint64]*resident
	byNextUse      residents
}

type resident struct {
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
	return &belady{capacity: capacity, nextUses: nextUses, held: make(map[uint64]*resident)}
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
	b := &resident{key: r.Key, size: r.Size, nextUse: nextUse}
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

// residents is a heap with the latest next use on top.
type residents []*resident

func (h *residents) Len() int           { return len(*h) }
func (h *residents) Less(i, j int) bool { return (*h)[i].nextUse > (*h)[j].nextUse }

func (h *residents) Swap(i, j int) {
	all := *h
	all[i], all[j] = all[j], all[i]
	all[i].slot, all[j].slot = i, j
}

func (h *residents) Push(x any) {
	b := x.(*resident)
	b.slot = len(*h)
	*h = append(*h, b)
}

func (h *residents) Pop() any {
	last := (*h)[len(*h)-1]
	*h = (*h)[:len(*h)-1]
	return last
}
