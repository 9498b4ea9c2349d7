package eviction

import "math/rand/v2"

const ghostsPerBucket = 8

// ghosts remembers a value for each of the most recently evicted keys. Each bucket drops its own
// oldest, so no list is needed. Keys are cut to 32 bits: a collision only gives a new object a better
// rank than it has earned.
type ghosts[T any] struct {
	buckets [][ghostsPerBucket]ghost[T] // each newest first
}

type ghost[T any] struct {
	tag  uint32 // 0 in an empty place
	past T
}

// tagOf mixes key, because those of a trace are often consecutive.
func tagOf(key uint64) uint32 {
	const golden = 0x9e3779b97f4a7c15
	key *= golden
	return max(uint32((key^key>>32)*golden>>32), 1)
}

func (g *ghosts[T]) bucket(tag uint32) []ghost[T] {
	return g.buckets[uint64(tag)*uint64(len(g.buckets))>>32][:]
}

func (g *ghosts[T]) places() int { return len(g.buckets) * ghostsPerBucket }

// fit makes room for about n ghosts. It rebuilds the table only when that is far
// off, so that a cache whose population wobbles does not pay for it.
func (g *ghosts[T]) fit(n int) {
	want, old := n/ghostsPerBucket+1, g.buckets
	if 3*want <= 4*len(old) && 2*len(old) <= 3*want+2 {
		return
	}
	g.buckets = make([][ghostsPerBucket]ghost[T], want)
	for age := ghostsPerBucket - 1; age >= 0; age-- {
		for i := range old {
			if kept := old[i][age]; kept.tag != 0 {
				g.push(kept)
			}
		}
	}
}

// add remembers key, in place of the oldest ghost of its bucket. fit must have been called before.
func (g *ghosts[T]) add(key uint64, past T) { g.push(ghost[T]{tagOf(key), past}) }

// displace is add, but a full bucket drops its stalest ghost and not its oldest.
func (g *ghosts[T]) displace(key uint64, past T, staleness func(ghost[T]) float64) {
	tag := tagOf(key)
	bucket := g.bucket(tag)
	drop := len(bucket) - 1
	if bucket[drop].tag != 0 {
		stalest := staleness(bucket[drop])
		for i, other := range bucket[:drop] {
			if s := staleness(other); s > stalest {
				drop, stalest = i, s
			}
		}
	}
	copy(bucket[1:drop+1], bucket)
	bucket[0] = ghost[T]{tag, past}
}

func (g *ghosts[T]) push(newest ghost[T]) {
	bucket := g.bucket(newest.tag)
	copy(bucket[1:], bucket)
	bucket[0] = newest
}

// take returns what is remembered of key, and forgets it.
func (g *ghosts[T]) take(key uint64) (past T, known bool) {
	if len(g.buckets) == 0 {
		return past, false
	}
	tag := tagOf(key)
	bucket := g.bucket(tag)
	for i, found := range bucket {
		if found.tag == tag {
			copy(bucket[i:], bucket[i+1:])
			bucket[len(bucket)-1] = ghost[T]{}
			return found.past, true
		}
	}
	return past, false
}

// sample returns the ghost in a random place of the table, or false if that place is empty.
func (g *ghosts[T]) sample(random *rand.Rand) (past T, known bool) {
	if len(g.buckets) == 0 {
		return past, false
	}
	i := random.IntN(g.places())
	found := g.buckets[i/ghostsPerBucket][i%ghostsPerBucket]
	return found.past, found.tag != 0
}
