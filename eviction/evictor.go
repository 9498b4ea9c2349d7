// Package eviction decides which objects a cache keeps within a byte budget.
//
// An [Evictor] holds no objects and no index. The caller embeds an [Entry] in
// each of its objects, tells the evictor of hits, and is told what to drop.
package eviction

import (
	"math/rand/v2"
	"sync/atomic"
)

// Options configure an [Evictor].
type Options struct {
	Budget    int64     // bytes
	Policy    Policy    // the zero value is CostValue
	Objective Objective // the zero value is Hits
	Seed      uint64    // for sampling; equal seeds give equal runs
}

// Entry is one object as the evictor sees it. Its exported fields must not
// change while it is resident.
type Entry[V any] struct {
	Value V       // the caller's object, which evicted is given
	Key   uint64  // a hash of the object's name, by which it is known if it returns
	Size  int64   // bytes, with all overhead
	Cost  float32 // of fetching it again, in any unit; zero counts as 1

	// Hits update these without a lock. Racing hits may count as one.
	frequency atomicFloat32
	last      atomicFloat64
	note      atomic.Uint32 // each policy gives it a meaning of its own

	slot       int32 // one more than its index among the residents; 0 if it is not one
	prev, next *Entry[V]
}

func (e *Entry[V]) cost() float64 {
	if e.Cost > 0 {
		return float64(e.Cost)
	}
	return 1
}

// price is what a miss on e costs for each byte that e holds. Under [Bytes] the
// loss grows with the size, which cancels out.
func (e *Entry[V]) price(objective Objective) float64 {
	if objective == Bytes {
		return e.cost()
	}
	return e.cost() / float64(max(e.Size, 1))
}

// ranker is a replacement policy. Only touch and worth may be called concurrently.
type ranker[V any] interface {
	// admit starts to track e, which succeeds old unless that is nil.
	admit(e, old *Entry[V])
	touch(e *Entry[V])
	// victim chooses among the residents, of which there is at least one.
	victim() *Entry[V]
	// forget stops tracking e.
	forget(e *Entry[V], evicted bool)
	worth(e *Entry[V]) float64
	resize(budget int64)
}

// Evictor keeps the entries that are worth most within a budget.
//
// Touch, Worth, Len and Used may be called at any time from any goroutine. Calls
// to the other methods must not overlap, which a cache gets from the lock that
// it holds to change its own index.
type Evictor[V any] struct {
	budget    int64
	used      atomic.Int64
	residents residents[V]
	ranker    ranker[V]
	evicted   func(V)
}

// New returns an empty evictor that calls evicted for each entry it drops.
func New[V any](opts Options, evicted func(V)) *Evictor[V] {
	ev := &Evictor[V]{budget: opts.Budget, evicted: evicted}
	ev.residents.random = rand.New(rand.NewPCG(opts.Seed, 0))
	switch opts.Policy {
	case CostValueClassic:
		ev.ranker = &classic[V]{residents: &ev.residents}
	case LRU:
		ev.ranker = &lru[V]{}
	case LFU:
		ev.ranker = newLFU[V]()
	case FIFO:
		ev.ranker = &fifo[V]{}
	case Random:
		ev.ranker = &random[V]{residents: &ev.residents}
	case Sieve:
		ev.ranker = &sieve[V]{}
	case S3FIFO:
		ev.ranker = &s3FIFO[V]{residents: &ev.residents}
	case GDSF:
		ev.ranker = newGDSF[V](opts.Objective)
	default:
		if opts.Objective == Bytes {
			ev.ranker = newByteValue(&ev.residents, &ev.used)
		} else {
			ev.ranker = newCostValue(&ev.residents)
		}
	}
	ev.ranker.resize(opts.Budget)
	return ev
}

// Add makes e resident and evicts until the budget holds again. It reports
// whether e is still resident; if not, evicted has been called for it too.
func (ev *Evictor[V]) Add(e *Entry[V]) bool { return ev.Replace(nil, e) }

// Replace is Add for a new version of old, whose popularity it inherits.
func (ev *Evictor[V]) Replace(old, e *Entry[V]) bool {
	if old != nil && (old.slot == 0 || old == e) {
		old = nil
	}
	if e.slot != 0 {
		ev.Remove(old)
		return true
	}
	if e.Size > ev.budget {
		ev.Remove(old)
		ev.evicted(e.Value)
		return false
	}
	ev.residents.add(e)
	ev.used.Add(e.Size)
	ev.ranker.admit(e, old)
	ev.Remove(old)
	ev.shrink()
	return e.slot != 0
}

// Touch records a hit. It does not allocate, and takes no lock unless the policy
// is [LRU], [LFU] or [GDSF].
func (ev *Evictor[V]) Touch(e *Entry[V]) { ev.ranker.touch(e) }

// Remove drops e, if it is resident, without calling evicted.
func (ev *Evictor[V]) Remove(e *Entry[V]) {
	if e != nil && e.slot != 0 {
		ev.drop(e, false)
	}
}

// Resize changes the budget, and evicts until it holds.
func (ev *Evictor[V]) Resize(budget int64) {
	ev.budget = budget
	ev.ranker.resize(budget)
	ev.shrink()
}

// Worth returns how much the policy wants to keep e now. It means something only
// beside the worth of other entries.
func (ev *Evictor[V]) Worth(e *Entry[V]) float64 { return ev.ranker.worth(e) }

// Len returns the number of residents.
func (ev *Evictor[V]) Len() int { return int(ev.residents.count.Load()) }

// Used returns the sum of the residents' sizes.
func (ev *Evictor[V]) Used() int64 { return ev.used.Load() }

func (ev *Evictor[V]) shrink() {
	for ev.Used() > ev.budget && ev.Len() > 0 {
		victim := ev.ranker.victim()
		ev.drop(victim, true)
		ev.evicted(victim.Value)
	}
}

func (ev *Evictor[V]) drop(e *Entry[V], evicted bool) {
	ev.ranker.forget(e, evicted)
	ev.residents.remove(e)
	ev.used.Add(-e.Size)
}
