package eviction

import (
	"math"
	"slices"
)

// Time is counted in turnovers: one has passed when there have been as many
// misses as there are residents. That fits the policy to any size and load.
const (
	halfLife    = 32   // of an object's frequency, in turnovers
	burstWindow = 0.03 // requests closer together than this count for less than one each
	burstHit    = 0.25 // and for at least this
	burstLimit  = 4    // the frequency up to which hits count while time stands still

	sampleSize     = 32
	runnersUp      = 4
	contenders     = sampleSize + runnersUp + 1
	ghostsPerEntry = 4
)

// costValue evicts the lowest of a sample by
//
//	expected rate of requests(frequency, idle time) × cost / size
//
// The rate is learnt from residents and ghosts alike, so what the policy evicts
// does not hide its mistakes from it. For the [Bytes] objective, see byteValue.
type costValue[V any] struct {
	residents  *residents[V]
	clock      atomicFloat64
	ghosts     ghosts[history]
	candidates []candidate[V] // lowest first; between evictions, the runners-up
	demand     *demand
}

type candidate[V any] struct {
	entry *Entry[V]
	worth float64
}

func newCostValue[V any](residents *residents[V]) *costValue[V] {
	return &costValue[V]{residents: residents, demand: newDemand(0)}
}

func (p *costValue[V]) admit(e, old *Entry[V]) {
	if old != nil {
		// A refresh is a hit: it takes no new room, so no time passes.
		e.frequency.store(old.frequency.load())
		e.last.store(old.last.load())
		p.touch(e)
		return
	}
	now := p.tick(e)
	frequency := 1.0
	if past, known := p.ghosts.take(e.Key); known {
		frequency = p.request(past.at(now))
	}
	e.frequency.store(frequency)
	e.last.store(now)
	p.consider(e, p.worth(e))
}

// tick advances time by one miss, and tells demand who waited through it. One
// resident and one ghost stand for them all.
func (p *costValue[V]) tick(newcomer *Entry[V]) (now float64) {
	population := len(p.residents.entries)
	step := 1 / float64(population)
	now = p.clock.load() + step
	p.clock.store(now)
	if e := p.residents.sample(); e != newcomer {
		p.demand.waited(stateOf(e, now), 1)
	}
	if past, known := p.ghosts.sample(p.residents.random); known {
		p.demand.waited(past.at(now), step*float64(p.ghosts.places()))
	}
	p.demand.missed(population)
	return now
}

func (p *costValue[V]) touch(e *Entry[V]) {
	// The clock advances only on a miss. Without misses the frequency soon reaches burstLimit, and
	// hits then write no shared memory.
	now := p.clock.load()
	if s := stateOf(e, now); s.idle > 0 {
		e.frequency.store(p.request(s))
		e.last.store(now)
	} else if s.frequency < burstLimit {
		e.frequency.store(s.frequency + burstHit)
	}
}

// request records a request for an object in state s, and returns the object's new frequency.
func (p *costValue[V]) request(s state) float64 {
	p.demand.requested(s)
	return s.frequency*math.Exp2(-s.idle/halfLife) + min(1, max(burstHit, s.idle/burstWindow))
}

func stateOf[V any](e *Entry[V], now float64) state {
	return state{frequency: e.frequency.load(), idle: max(now-e.last.load(), 0)}
}

func (p *costValue[V]) worth(e *Entry[V]) float64 {
	return p.demand.rate(stateOf(e, p.clock.load())) * e.price(Hits)
}

func (p *costValue[V]) victim() *Entry[V] {
	// Three short loops let the processor wait for all the cache misses at once.
	var (
		entries [contenders]*Entry[V]
		states  [contenders]state
		prices  [contenders]float64
	)
	p.draw(&entries)
	now := p.clock.load()
	for i, e := range entries {
		states[i], prices[i] = stateOf(e, now), e.price(Hits)
	}
	for i, e := range entries {
		p.consider(e, p.demand.rate(states[i])*prices[i])
	}
	return p.candidates[0].entry
}

// draw moves the candidates into entries, and fills the rest with random residents.
func (p *costValue[V]) draw(entries *[contenders]*Entry[V]) {
	for i, c := range p.candidates {
		entries[i] = c.entry
	}
	p.residents.fill(entries[len(p.candidates):])
	clear(p.candidates)
	p.candidates = p.candidates[:0]
}

// consider keeps e among the candidates if it is one of the lowest.
func (p *costValue[V]) consider(e *Entry[V], worth float64) {
	i := len(p.candidates)
	for i > 0 && p.candidates[i-1].worth > worth {
		i--
	}
	if i <= runnersUp && !slices.ContainsFunc(p.candidates, func(c candidate[V]) bool { return c.entry == e }) {
		p.candidates = slices.Insert(p.candidates[:min(len(p.candidates), runnersUp)], i, candidate[V]{e, worth})
	}
}

// withdraw takes e out of the candidates.
func (p *costValue[V]) withdraw(e *Entry[V]) {
	p.candidates = slices.DeleteFunc(p.candidates, func(c candidate[V]) bool { return c.entry == e })
}

func (p *costValue[V]) forget(e *Entry[V], evicted bool) {
	p.withdraw(e)
	if evicted {
		p.ghosts.fit(ghostsPerEntry * len(p.residents.entries))
		p.ghosts.add(e.Key, newHistory(e.frequency.load(), e.last.load()))
	}
}

func (*costValue[V]) resize(int64) {}
