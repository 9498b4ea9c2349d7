package eviction

import (
	"cmp"
	"math"
	"slices"
)

// Time is counted in turnovers: one has passed when there have been as many
// misses as there are residents. That fits the policy to any size and load.
const (
	halfLife       = 32  // of an object's frequency, in turnovers
	burstWindow    = 0.1 // hits closer together than this count for less than one each
	probationShare = 0.1 // of the budget
	sampleSize     = 16
	runnersUp      = 4
	ghostsPerEntry = 4
)

// costValue evicts the lowest of a sample by
//
//	frequency × cost / (size × √(idle + burstWindow))
//
// New objects wait in a probation queue, where they cannot be sampled, so that
// they have time to show their frequency. Ghosts remember that of the evicted.
type costValue[V any] struct {
	residents  *residents[V]
	bySize     bool
	clock      atomicFloat64
	probation  queue[V]
	probateMax int64
	ghosts     ghosts
	candidates []candidate[V] // between evictions, the runners-up
}

type candidate[V any] struct {
	entry *Entry[V]
	worth float64
}

func newCostValue[V any](opts Options, residents *residents[V]) *costValue[V] {
	return &costValue[V]{residents: residents, bySize: opts.Objective == Hits}
}

func (p *costValue[V]) resize(budget int64) { p.probateMax = int64(float64(budget) * probationShare) }

func (p *costValue[V]) admit(e, old *Entry[V]) {
	now := p.clock.load() + 1/float64(len(p.residents.entries))
	p.clock.store(now)

	past, known := p.ghosts.take(e.Key)
	if old != nil {
		past, known = ghost{frequency: old.frequency.load(), last: old.last.load()}, true
	}
	frequency := 1.0
	if known {
		frequency = bumped(past.frequency, now-past.last)
	}
	e.frequency.store(frequency)
	e.last.store(now)

	p.probation.push(e)
	for p.probation.bytes > p.probateMax {
		graduate := p.probation.oldest
		p.probation.remove(graduate)
		p.consider(graduate)
	}
}

func (p *costValue[V]) touch(e *Entry[V]) {
	// While nothing misses the clock stands still, and hits write nothing.
	if now, last := p.clock.load(), e.last.load(); now > last {
		e.frequency.store(bumped(e.frequency.load(), now-last))
		e.last.store(now)
	}
}

func bumped(frequency, idle float64) float64 {
	return frequency*math.Exp2(-idle/halfLife) + min(1, idle/burstWindow)
}

func (p *costValue[V]) worth(e *Entry[V]) float64 {
	idle := max(p.clock.load()-e.last.load(), 0)
	worth := e.frequency.load() * e.cost() / math.Sqrt(idle+burstWindow)
	if p.bySize {
		worth /= float64(max(e.Size, 1))
	}
	return worth
}

func (p *costValue[V]) victim() *Entry[V] {
	for i := range p.candidates {
		p.candidates[i].worth = p.worth(p.candidates[i].entry)
	}
	slices.SortFunc(p.candidates, func(a, b candidate[V]) int { return cmp.Compare(a.worth, b.worth) })
	for range sampleSize {
		if e := p.residents.sample(); e.queue == nil {
			p.consider(e)
		}
	}
	if len(p.candidates) == 0 {
		if p.probation.oldest == nil {
			return p.residents.sample()
		}
		return p.probation.oldest
	}
	return p.candidates[0].entry
}

// consider keeps e among the candidates if it is one of the lowest.
func (p *costValue[V]) consider(e *Entry[V]) {
	if slices.ContainsFunc(p.candidates, func(c candidate[V]) bool { return c.entry == e }) {
		return
	}
	worth := p.worth(e)
	i := len(p.candidates)
	for i > 0 && p.candidates[i-1].worth > worth {
		i--
	}
	if i <= runnersUp {
		p.candidates = slices.Insert(p.candidates[:min(len(p.candidates), runnersUp)], i, candidate[V]{e, worth})
	}
}

func (p *costValue[V]) forget(e *Entry[V], evicted bool) {
	if e.queue != nil {
		p.probation.remove(e)
	}
	p.candidates = slices.DeleteFunc(p.candidates, func(c candidate[V]) bool { return c.entry == e })
	if evicted {
		p.ghosts.add(e.Key, ghost{frequency: e.frequency.load(), last: e.last.load()}, ghostsPerEntry*len(p.residents.entries))
	}
}
