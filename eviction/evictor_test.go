package eviction

import (
	"math"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
)

func eachPolicy(t *testing.T, test func(*testing.T, Policy)) {
	for i, name := range policyNames() {
		t.Run(name, func(t *testing.T) { test(t, Policy(i)) })
	}
}

// cache is the index that a user of an Evictor keeps.
type cache struct {
	*Evictor[uint64]
	held    map[uint64]*Entry[uint64]
	evicted []uint64
}

func newCache(t *testing.T, opts Options) *cache {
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
		for seed := range uint64(4) {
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
		if slices.Equal(first, run(2)) {
			t.Error("different seeds gave equal evictions")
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
		c := newCache(t, Options{Budget: 100, Policy: policy})
		c.put(1, 1, 1)
		e := c.held[1]
		if n := testing.AllocsPerRun(100, func() { e.last.store(0); c.Touch(e) }); n != 0 {
			t.Errorf("%v allocations", n)
		}
	})
}

func TestTouchIsSafeBesideAdd(t *testing.T) {
	eachPolicy(t, func(t *testing.T, policy Policy) {
		ev := New(Options{Budget: 50, Policy: policy}, func(int) {})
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
	})
}

func TestCostValuePreferences(t *testing.T) {
	type class struct {
		requests int
		size     int64
		cost     float32
	}
	for name, tt := range map[string]struct {
		objective Objective
		a, b      class
		low, high float64 // of a's hit ratio over b's
	}{
		"frequent":           {Hits, class{5, 10, 1}, class{1, 10, 1}, 2, math.Inf(1)},
		"costly":             {Hits, class{1, 10, 8}, class{1, 10, 1}, 2, math.Inf(1)},
		"small, for hits":    {Hits, class{1, 2, 1}, class{1, 18, 1}, 2, math.Inf(1)},
		"neither, for bytes": {Bytes, class{1, 2, 1}, class{1, 18, 1}, 0.8, 1.25},
	} {
		t.Run(name, func(t *testing.T) {
			c, random := newCache(t, Options{Budget: 1500, Objective: tt.objective}), rand.New(rand.NewPCG(1, 0))
			var hits, requests [2]float64
			for range 10000 {
				i, of := 0, tt.a
				if random.IntN(tt.a.requests+tt.b.requests) >= tt.a.requests {
					i, of = 1, tt.b
				}
				if requests[i]++; c.request(2*random.Uint64N(200)+uint64(i), of.size, of.cost) {
					hits[i]++
				}
			}
			if a, b := hits[0]/requests[0], hits[1]/requests[1]; !(a/b >= tt.low && a/b <= tt.high) {
				t.Errorf("hit ratios %.2f and %.2f, want a quotient from %v to %v", a, b, tt.low, tt.high)
			}
		})
	}
}

func TestCostValueSurvivesAScan(t *testing.T) {
	c, cold := newCache(t, Options{Budget: 200}), uint64(1000)
	scan := func(n int) {
		for range n {
			cold++
			c.request(cold, 1, 1)
		}
	}
	requestHot := func() (hits int) {
		for key := range uint64(100) {
			if c.request(key, 1, 1) {
				hits++
			}
		}
		return hits
	}
	for range 20 {
		requestHot()
		scan(30)
	}
	scan(1000)
	if hits := requestHot(); hits < 95 {
		t.Errorf("%d of 100 popular objects outlived a scan of five times the cache", hits)
	}
}

func TestPopularityOutlivesAnEntry(t *testing.T) {
	for name, between := range map[string]func(*cache){
		"replaced": func(*cache) {},
		"evicted": func(c *cache) {
			c.drop(c.held[0], true)
			delete(c.held, 0)
		},
	} {
		c := newCache(t, Options{Budget: 100})
		for key := range uint64(10) {
			c.request(0, 1, 1)
			c.request(key+1, 1, 1)
		}
		between(c)
		c.put(0, 1, 1)
		c.put(99, 1, 1)
		if known, fresh := c.Worth(c.held[0]), c.Worth(c.held[99]); known < 3*fresh {
			t.Errorf("%s: worth %v, beside a newcomer's %v", name, known, fresh)
		}
	}
}

func TestProbationFollowsTheBudget(t *testing.T) {
	for _, first := range []int64{0, 100000} {
		c := newCache(t, Options{Budget: first})
		c.Resize(1000)
		for key := range uint64(500) {
			c.put(key, 1, 1)
		}
		if got := c.ranker.(*costValue[uint64]).probation.bytes; got != 100 {
			t.Errorf("resized from %d to 1000: %d bytes on probation, want 100", first, got)
		}
	}
}

func TestGhostsAreTheLatestEvictions(t *testing.T) {
	var g ghosts
	for _, key := range []uint64{1, 2, 1, 3, 4} {
		g.add(key, ghost{}, 3)
	}
	for key, want := range map[uint64]bool{1: true, 2: false, 3: true, 4: true} {
		if _, got := g.take(key); got != want {
			t.Errorf("key %d remembered: %v, want %v", key, got, want)
		}
	}
}

func TestMeaninglessCostCountsAsOne(t *testing.T) {
	for _, cost := range []float32{0, -1, float32(math.NaN())} {
		if got := (&Entry[int]{Cost: cost}).cost(); got != 1 {
			t.Errorf("cost %v counts as %v", cost, got)
		}
	}
}

// The paper has 2 × 4 / (10² + 30² + 20²). Here the first request counts as well.
func TestClassicMatchesFigure2OfThePaper(t *testing.T) {
	c := newCache(t, Options{Budget: 100, Policy: CostValueClassic})
	c.put(1, 1, 4)
	e := c.held[1]
	if got := c.Worth(e); !math.IsInf(got, 1) {
		t.Errorf("never idle, and worth %v", got)
	}
	pass := func(requests int) {
		for range requests {
			c.request(2, 1, 1)
		}
	}
	pass(9)
	c.Touch(e)
	pass(29)
	c.Touch(e)
	pass(20)
	if got, want := c.Worth(e), (2.0+1)*4/(10*10+30*30+20*20); got != want {
		t.Errorf("worth %v, want %v", got, want)
	}

	c.ranker.victim()
	pass(5)
	if got, want := c.Worth(e), (2.0+1)*4/(10*10+30*30+20*20+5*5); got != want {
		t.Errorf("after an evaluation: worth %v, want %v", got, want)
	}
	if c.Resize(1); !slices.Equal(c.evicted, []uint64{1}) {
		t.Errorf("evicted %v, want the idle one", c.evicted)
	}
}
