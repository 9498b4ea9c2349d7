package eviction

import (
	"math"
	"sync/atomic"
)

// classicSample is how many residents are compared for one eviction. The paper compares them all.
const classicSample = 64

// classic evicts the lowest by AF × HC / ΣFT²: access frequency times hop count,
// over the squares of the frozen times between events. An event is the first
// request, a hit or an evaluation, and time is counted in requests. An entry's
// note holds its ΣFT².
type classic[V any] struct {
	residents *residents[V]
	clock     atomic.Int64
}

func (p *classic[V]) admit(e, old *Entry[V]) {
	e.frequency.store(1)
	setIdleSum(e, 0)
	e.last.store(float64(p.clock.Add(1)))
	if old != nil {
		e.frequency.store(old.frequency.load() + 1)
		setIdleSum(e, idleSum(old))
	}
}

func (p *classic[V]) touch(e *Entry[V]) {
	e.frequency.store(e.frequency.load() + 1)
	fold(e, float64(p.clock.Add(1)))
}

func idleSum[V any](e *Entry[V]) float64 { return float64(math.Float32frombits(e.note.Load())) }

func setIdleSum[V any](e *Entry[V], sum float64) { e.note.Store(math.Float32bits(float32(sum))) }

// fold adds the square of the time since e's last event to its ΣFT², and starts a new frozen time.
func fold[V any](e *Entry[V], now float64) {
	frozen := now - e.last.load()
	setIdleSum(e, idleSum(e)+frozen*frozen)
	e.last.store(now)
}

func (p *classic[V]) worth(e *Entry[V]) float64 {
	frozen := float64(p.clock.Load()) - e.last.load()
	sum := idleSum(e) + frozen*frozen
	if sum == 0 {
		return math.Inf(1)
	}
	return e.frequency.load() * e.cost() / sum
}

func (p *classic[V]) victim() (victim *Entry[V]) {
	now, lowest := float64(p.clock.Load()), math.Inf(1)
	all := p.residents.entries
	for i := range min(len(all), classicSample) {
		e := all[i]
		if len(all) > classicSample {
			e = p.residents.sample()
		}
		fold(e, now)
		if worth := p.worth(e); victim == nil || worth < lowest {
			victim, lowest = e, worth
		}
	}
	return victim
}

func (*classic[V]) forget(*Entry[V], bool) {}

func (*classic[V]) resize(int64) {}
