package eviction

import (
	"fmt"
	"math/rand/v2"
	"runtime"
	"testing"
)

// pool is a full cache that reuses its entries, so that only the evictor allocates.
type pool struct {
	*Evictor[int]
	entries []Entry[int]
	free    int
	keys    uint64
}

func (p *pool) fill(opts Options) {
	residents := len(p.entries) - 1
	opts.Budget = 1000 * int64(residents)
	p.Evictor = New(opts, func(i int) { p.free = i })
	for i := range p.entries {
		p.free = i
		p.miss()
	}
}

func (p *pool) miss() {
	p.keys++
	e := &p.entries[p.free]
	e.Value, e.Key, e.Size = p.free, p.keys, 1000
	p.Add(e)
}

func heapInUse() float64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return float64(stats.HeapAlloc)
}

// BenchmarkEvict times a hit on a random object and a miss that evicts another.
// It also reports the evictor's memory, apart from the entries.
func BenchmarkEvict(b *testing.B) {
	all := []Options{{Objective: Bytes}}
	for _, policy := range Policies() {
		all = append(all, Options{Policy: policy})
	}
	for _, opts := range all {
		for _, residents := range []int{100_000, 1_000_000} {
			b.Run(fmt.Sprintf("%v/%v/%d", opts.Policy, opts.Objective, residents), func(b *testing.B) {
				p, random := &pool{entries: make([]Entry[int], residents+1)}, rand.New(rand.NewPCG(1, 0))
				before := heapInUse()
				p.fill(opts)
				step := func() {
					p.Touch(&p.entries[random.IntN(residents)])
					p.miss()
				}
				for range residents {
					step()
				}
				memory := heapInUse() - before
				for b.Loop() {
					step()
				}
				b.ReportMetric(memory/float64(residents), "B/resident")
			})
		}
	}
}
