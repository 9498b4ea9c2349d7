package eviction

import (
	"cmp"
	"math"
	"slices"
	"sync/atomic"
)

const (
	byteWeight       = 2.0 / 3 // the part of a miss's time that follows its size
	longestStep      = 0.1     // of the budget; a larger miss takes no more time than this
	populationMemory = 8       // turnovers over which the number of residents is averaged
	maxWaitSamples   = 64      // for one miss

	firstDiscount = 0.5 // every object has had one request, so the first says less than the others
	sizeDelay     = 0.5 // turnovers added to the idle time of an object as large as the budget

	largeShare    = 1.0 / 64 // of the budget, above which an object is large
	unprovenShare = 0.5      // the part of a large object's frequency above 1 that counts, until its first hit
	trialSample   = 256      // residents that stand for the cache when a large newcomer is weighed
	spareCharge   = 0.2      // the share of its worth that room loses by being freed before it is needed

	byteGhostsPerEntry = 6
	minByteGhosts      = 1024 // a few large residents must not shorten the memory of all others
	ghostRanks         = 64   // ghosts of the best rank are kept this many times as long as those of the worst
)

// An entry's note says whether it is a large object that has had no hit since it came in.
const (
	proven uint32 = iota
	unproven
)

// byteValue is costValue for the [Bytes] objective. There size cancels out of an
// object's worth, so nothing holds back a large object, and one wrong choice can
// empty much of the cache. It therefore asks more of newcomers, above all of
// large ones, and remembers evictions for longer.
type byteValue[V any] struct {
	costValue[V]
	used       *atomic.Int64
	budget     atomic.Int64 // worth reads it without a lock
	population float64      // averaged, since one large object can displace hundreds

	// A large newcomer is untried until it has been weighed against its victims.
	// If it wins it is accepted, and safe while they are evicted.
	untried, accepted *Entry[V]
	trial             []claim // kept to save allocations
}

// claim is the room that a resident takes, and the worth of each byte of it.
type claim struct{ size, worth float64 }

func newByteValue[V any](residents *residents[V], used *atomic.Int64) *byteValue[V] {
	return &byteValue[V]{costValue: costValue[V]{residents: residents, demand: newDemand(firstDiscount)}, used: used}
}

// share returns the part of the budget that e takes.
func (p *byteValue[V]) share(e *Entry[V]) float64 {
	return float64(max(e.Size, 0)) / float64(max(p.budget.Load(), 1))
}

func (p *byteValue[V]) admit(e, old *Entry[V]) {
	p.untried, p.accepted = nil, nil
	e.note.Store(proven)
	if old != nil {
		p.costValue.admit(e, old)
		return
	}
	now := p.tick(e)
	frequency := 1.0
	if past, known := p.ghosts.take(e.Key); known {
		frequency = p.request(past.at(now))
	}
	if p.share(e) > largeShare {
		e.note.Store(unproven)
		p.untried = e
	}
	e.frequency.store(frequency)
	e.last.store(now)
	p.consider(e, p.worth(e))
}

// tick advances time by one miss, counted partly as an object and partly by its
// bytes, so that a run of large misses ages itself before it has flushed the cache.
func (p *byteValue[V]) tick(newcomer *Entry[V]) (now float64) {
	residents := float64(len(p.residents.entries))
	if p.ghosts.places() == 0 {
		p.population = residents // the cache is still filling
	}
	step := (1-byteWeight)/max(p.population, 1) + byteWeight*min(p.share(newcomer), longestStep)
	p.population += (residents - p.population) * step / populationMemory
	now = p.clock.load() + step
	p.clock.store(now)

	// A long step is much of the waiting, so more objects are sampled for it.
	samples := int(min(2*(1+step*p.population), maxWaitSamples))
	each := step / float64(samples)
	for range samples {
		if e := p.residents.sample(); e != newcomer {
			p.demand.waited(stateOf(e, now), each*residents)
		}
		if past, known := p.ghosts.sample(p.residents.random); known {
			p.demand.waited(past.at(now), each*float64(p.ghosts.places()))
		}
	}
	p.demand.missed(int(p.population))
	return now
}

func (p *byteValue[V]) touch(e *Entry[V]) {
	if e.note.Load() == unproven {
		e.note.Store(proven)
	}
	p.costValue.touch(e)
}

func (p *byteValue[V]) worth(e *Entry[V]) float64 {
	return p.demand.rate(p.cautiousState(e)) * e.cost()
}

// cautiousState is the state by which e is valued. Only the true state is learnt
// from and remembered, or a popular object that is refused once could never get in.
func (p *byteValue[V]) cautiousState(e *Entry[V]) state {
	s := stateOf(e, p.clock.load())
	// A large object counts as idle for longer, because the objects that it displaces take long to come back.
	s.idle += sizeDelay * p.share(e)
	if e.note.Load() == unproven {
		// A newcomer has just had a request, while the residents still wait for theirs. With its true
		// frequency it would displace equally popular objects just before their turn in a loop.
		s.frequency = 1 + unprovenShare*(s.frequency-1)
	}
	return s
}

func (p *byteValue[V]) victim() *Entry[V] {
	if e := p.untried; e != nil {
		p.untried = nil
		if !p.outweighsVictims(e) {
			return e
		}
		p.accepted = e
	}
	var (
		entries [contenders]*Entry[V]
		states  [contenders]state
	)
	p.draw(&entries)
	for i, e := range entries {
		states[i] = p.cautiousState(e)
	}
	for i, e := range entries {
		worth := p.demand.rate(states[i]) * e.cost()
		if e == p.accepted {
			worth = math.Inf(1)
		}
		p.consider(e, worth)
	}
	return p.candidates[0].entry
}

// outweighsVictims reports whether newcomer is worth more than all that would have
// to leave for it. Compared with one at a time, it could evict hundreds of
// residents and then lose to the next.
func (p *byteValue[V]) outweighsVictims(newcomer *Entry[V]) bool {
	sampled := p.sampleClaims(newcomer)
	if sampled <= 0 {
		return true
	}
	used, size := float64(p.used.Load()), float64(newcomer.Size)
	scale, needed := (used-size)/sampled, used-float64(p.budget.Load())
	var freed, lost float64
	for _, c := range p.trial {
		freed += scale * c.size
		lost += scale * c.size * c.worth
		if freed >= needed {
			break
		}
	}
	return p.worth(newcomer)*size >= lost/freed*(size+spareCharge*(freed-size))
}

// sampleClaims fills p.trial, lowest worth first, and returns the sum of its sizes.
func (p *byteValue[V]) sampleClaims(newcomer *Entry[V]) (sampled float64) {
	p.trial = p.trial[:0]
	all := p.residents.entries
	for _, e := range all[:min(len(all), trialSample)] {
		if len(all) > trialSample {
			e = p.residents.sample()
		}
		if e != newcomer {
			p.trial = append(p.trial, claim{float64(e.Size), p.worth(e)})
			sampled += float64(e.Size)
		}
	}
	slices.SortFunc(p.trial, func(a, b claim) int { return cmp.Compare(a.worth, b.worth) })
	return sampled
}

func (p *byteValue[V]) forget(e *Entry[V], evicted bool) {
	p.withdraw(e)
	if e == p.untried || e == p.accepted {
		p.untried, p.accepted = nil, nil
	}
	if !evicted {
		return
	}
	now := p.clock.load()
	p.ghosts.fit(max(int(byteGhostsPerEntry*p.population), minByteGhosts))
	p.ghosts.displace(e.Key, newHistory(e.frequency.load(), e.last.load()), func(g ghost[history]) float64 {
		// Dropping the oldest would forget all of a long loop before it comes round.
		// A rank drawn from the key lets the same few objects be remembered each time.
		s := g.past.at(now)
		return s.idle * float64(1+g.tag%ghostRanks) / s.frequency
	})
}

func (p *byteValue[V]) resize(budget int64) {
	p.untried, p.accepted = nil, nil
	p.budget.Store(budget)
	// The average would be slow to follow a deep cut, and the ghosts to free their memory.
	if used := p.used.Load(); budget < used/2 {
		p.population *= float64(max(budget, 0)) / float64(max(used, 1))
	}
}
