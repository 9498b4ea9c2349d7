package eviction

import (
	"math"
	"math/rand/v2"
	"reflect"
	"slices"
	"sync"
	"testing"
)

func eachPolicy(t *testing.T, test func(*testing.T, Policy)) {
	for _, policy := range Policies() {
		t.Run(policy.String(), func(t *testing.T) { test(t, policy) })
	}
}

// cache is the index that a user of an Evictor keeps.
type cache struct {
	*Evictor[uint64]
	held    map[uint64]*Entry[uint64]
	evicted []uint64
}

func newCache(t testing.TB, opts Options) *cache {
	c := &cache{held: map[uint64]*Entry[uint64]{}}
	c.Evictor = New(opts, func(key uint64) {
		if c.held[key] == nil {
			t.Fatalf("evicted %d, which is not held", key)
		}
		delete(c.held, key)
		c.evicted = append(c.evicted, key)
	})
	return c
}

func (c *cache) put(key uint64, size int64, cost float32) bool {
	old := c.held[key]
	c.held[key] = &Entry[uint64]{Value: key, Key: key, Size: size, Cost: cost}
	return c.Replace(old, c.held[key])
}

func (c *cache) request(key uint64, size int64, cost float32) (hit bool) {
	if e := c.held[key]; e != nil {
		c.Touch(e)
		return true
	}
	c.put(key, size, cost)
	return false
}

// churn makes random calls, checks the books after each, and returns the evictions.
func churn(t *testing.T, opts Options, seed uint64) []uint64 {
	random, c, budget := rand.New(rand.NewPCG(seed, 0)), newCache(t, opts), opts.Budget
	for step := range 2000 {
		key := random.Uint64N(300)
		switch op := random.IntN(100); {
		case op < 50:
			c.request(key, random.Int64N(60), float32(random.IntN(4)))
		case op < 88:
			size := random.Int64N(60)
			if op == 50 {
				size = random.Int64N(2 * opts.Budget)
			}
			if kept := c.put(key, size, 1); kept != (c.held[key] != nil) {
				t.Fatalf("seed %d, step %d: Replace = %v, but the callback disagrees", seed, step, kept)
			}
		case op < 99:
			before := len(c.evicted)
			c.Remove(c.held[key])
			c.Remove(c.held[key])
			if delete(c.held, key); len(c.evicted) != before {
				t.Fatalf("seed %d, step %d: Remove called back", seed, step)
			}
		default:
			budget = random.Int64N(2 * opts.Budget)
			c.Resize(budget)
		}
		var used int64
		for _, e := range c.held {
			used += e.Size
		}
		if c.Used() != used || c.Len() != len(c.held) || used > budget {
			t.Fatalf("seed %d, step %d: counts %d entries and %d bytes; holds %d and %d; budget %d",
				seed, step, c.Len(), c.Used(), len(c.held), used, budget)
		}
	}
	return c.evicted
}

func TestBudgetHoldsAndCallbackIsExact(t *testing.T) {
	eachPolicy(t, func(t *testing.T, policy Policy) {
		for seed := range uint64(2) {
			if len(churn(t, Options{Budget: 4000, Policy: policy, Objective: Objective(seed % 2), Seed: seed}, seed)) == 0 {
				t.Errorf("seed %d: nothing was evicted", seed)
			}
		}
	})
}

func TestSeedDecidesTheRun(t *testing.T) {
	eachPolicy(t, func(t *testing.T, policy Policy) {
		run := func(seed uint64) []uint64 { return churn(t, Options{Budget: 4000, Policy: policy, Seed: seed}, 1) }
		first := run(1)
		if !slices.Equal(first, run(1)) {
			t.Error("equal seeds gave different evictions")
		}
		samples := policy == CostValue || policy == CostValueClassic || policy == Random
		if differs := !slices.Equal(first, run(2)); differs != samples {
			t.Errorf("another seed changed the evictions: %v, want %v", differs, samples)
		}
	})
}

func TestOversizedEntryEvictsOnlyItself(t *testing.T) {
	c := newCache(t, Options{Budget: 100})
	c.put(1, 100, 1)
	if c.put(2, 101, 1) || !slices.Equal(c.evicted, []uint64{2}) {
		t.Errorf("evicted %v, want only 2", c.evicted)
	}
}

func TestAddingAResidentAgainChangesNothing(t *testing.T) {
	eachPolicy(t, func(t *testing.T, policy Policy) {
		c := newCache(t, Options{Budget: 1000, Policy: policy})
		c.put(1, 10, 1)
		if e := c.held[1]; !c.Add(e) || !c.Replace(e, e) || c.Len() != 1 || c.Used() != 10 {
			t.Errorf("%d entries of %d bytes, want 1 of 10", c.Len(), c.Used())
		}
	})
}

func TestTouchAllocatesNothing(t *testing.T) {
	eachPolicy(t, func(t *testing.T, policy Policy) {
		for _, objective := range []Objective{Hits, Bytes} {
			c := newCache(t, Options{Budget: 100, Policy: policy, Objective: objective})
			c.put(1, 1, 1)
			e := c.held[1]
			if n := testing.AllocsPerRun(100, func() { e.last.store(0); c.Touch(e) }); n != 0 {
				t.Errorf("%v: %v allocations", objective, n)
			}
		}
	})
}

func TestTouchIsSafeBesideAdd(t *testing.T) {
	test := func(t *testing.T, opts Options) {
		opts.Budget = 50
		ev := New(opts, func(int) {})
		entries := make([]Entry[int], 1000)
		for i := range entries {
			entries[i].Key, entries[i].Size = uint64(i), 1
		}
		var readers sync.WaitGroup
		for range 3 {
			readers.Go(func() {
				for i := range 10 * len(entries) {
					e := &entries[i%len(entries)]
					if ev.Touch(e); math.IsNaN(ev.Worth(e)) || ev.Used() > 51 || ev.Len() > 51 {
						t.Errorf("worth %v, with %d bytes used", ev.Worth(e), ev.Used())
						return
					}
				}
			})
		}
		for i := range entries {
			ev.Add(&entries[i])
		}
		if readers.Wait(); ev.Len() != 50 {
			t.Errorf("%d residents, want 50", ev.Len())
		}
	}
	eachPolicy(t, func(t *testing.T, policy Policy) { test(t, Options{Policy: policy}) })
	t.Run("bytes", func(t *testing.T) { test(t, Options{Objective: Bytes}) })
}

func TestMeaninglessCostCountsAsOne(t *testing.T) {
	for _, cost := range []float32{0, -1, float32(math.NaN())} {
		if got := (&Entry[int]{Cost: cost}).cost(); got != 1 {
			t.Errorf("cost %v counts as %v", cost, got)
		}
	}
}

func TestOrderOfEviction(t *testing.T) {
	requests := []uint64{1, 1, 1, 2, 3, 3, 2, 4, 5, 6}
	for policy, want := range map[Policy][]uint64{
		FIFO:   {1, 2, 3},
		LRU:    {1, 3, 2},
		LFU:    {4, 5, 6},
		GDSF:   {4, 3, 2},
		Sieve:  {1, 2, 3},
		S3FIFO: {2, 3, 4},
	} {
		c := newCache(t, Options{Budget: 30, Policy: policy})
		if policy == S3FIFO {
			c.ranker.(*s3FIFO[uint64]).smallMax = 10
		}
		for _, key := range requests {
			c.request(key, 10, 10)
		}
		if !slices.Equal(c.evicted, want) {
			t.Errorf("%v evicted %v, want %v", policy, c.evicted, want)
		}
	}
}

func TestSieveSparesWhatWasHit(t *testing.T) {
	c := newCache(t, Options{Budget: 3, Policy: Sieve})
	for _, key := range []uint64{1, 2, 3, 1, 4, 5, 6} {
		c.request(key, 1, 1)
	}
	if want := []uint64{2, 3, 4}; !slices.Equal(c.evicted, want) {
		t.Errorf("evicted %v, want %v", c.evicted, want)
	}
}

func TestEntryIsOneCacheLine(t *testing.T) {
	if size := reflect.TypeFor[Entry[*int]]().Size(); size > 64 {
		t.Errorf("%d bytes, in every object", size)
	}
}
