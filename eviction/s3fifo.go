package eviction

const (
	s3SmallShare = 0.1 // of the budget
	s3Promotion  = 2   // hits that take an entry from the small queue to the main one
	s3MaxHits    = 3
)

// An entry's note says which queue it is in.
const (
	inSmall uint32 = iota
	inMain
)

// s3FIFO tries new objects in a small queue. Those that are hit there, or return
// soon after their eviction, go to the main queue, where each hit buys a round.
type s3FIFO[V any] struct {
	residents         *residents[V]
	queues            [2]queue[V]
	smallMax, mainMax int64
	ghosts            ghosts[int64] // the value of dropped when each was evicted
	dropped           int64         // bytes evicted from the small queue
	newcomer          *Entry[V]     // joins its queue once room has been made for it
	oversized         *Entry[V]     // the newcomer, if the small queue could never hold it
}

func (p *s3FIFO[V]) resize(budget int64) {
	p.smallMax = int64(float64(budget) * s3SmallShare)
	p.mainMax = budget - p.smallMax
}

func (p *s3FIFO[V]) admit(e, old *Entry[V]) {
	if p.newcomer != nil {
		p.queues[p.newcomer.note.Load()].push(p.newcomer)
	}
	p.newcomer, p.oversized = e, nil
	e.frequency.store(0)
	e.note.Store(inSmall)
	switch then, known := p.ghosts.take(e.Key); {
	case old != nil:
		e.note.Store(old.note.Load())
		e.frequency.store(old.frequency.load())
		p.touch(e)
	case known && p.dropped-then <= p.mainMax:
		e.note.Store(inMain)
	case e.Size > p.smallMax:
		p.oversized = e
	}
}

func (*s3FIFO[V]) touch(e *Entry[V]) {
	if hits := e.frequency.load(); hits < s3MaxHits {
		e.frequency.store(hits + 1)
	}
}

func (p *s3FIFO[V]) victim() *Entry[V] {
	if p.oversized != nil {
		return p.oversized
	}
	small, main := &p.queues[inSmall], &p.queues[inMain]
	if main.bytes <= p.mainMax {
		for e := small.oldest; e != nil; e = small.oldest {
			if e.frequency.load() < s3Promotion {
				return e
			}
			small.remove(e)
			e.frequency.store(0)
			e.note.Store(inMain)
			main.push(e)
		}
	}
	if main.oldest == nil {
		if small.oldest != nil {
			return small.oldest
		}
		return p.newcomer
	}
	// Hits may buy rounds as fast as they are spent, so the search has a limit.
	for range s3MaxHits * len(p.residents.entries) {
		e := main.oldest
		hits := e.frequency.load()
		if hits == 0 {
			break
		}
		e.frequency.store(hits - 1)
		main.remove(e)
		main.push(e)
	}
	return main.oldest
}

func (p *s3FIFO[V]) forget(e *Entry[V], evicted bool) {
	if e == p.newcomer {
		p.newcomer, p.oversized = nil, nil
		return
	}
	in := e.note.Load()
	p.queues[in].remove(e)
	if evicted && in == inSmall {
		p.ghosts.fit(2 * len(p.residents.entries)) // room for buckets that fill unevenly
		p.ghosts.add(e.Key, p.dropped)
		p.dropped += e.Size
	}
}

func (*s3FIFO[V]) worth(e *Entry[V]) float64 {
	return e.frequency.load() + float64(e.note.Load()*s3Promotion)
}
