package eviction

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"
)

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

func TestCostValueSurvivesAScan(t *testing.T) {
	const budget, popular = 500, 400
	for name, missesPerRound := range map[string]int{"after hits alone": 0, "after mixed traffic": 70} {
		c, cold := newCache(t, Options{Budget: budget}), uint64(popular)
		scan := func(n int) {
			for range n {
				c.request(cold, 1, 1)
				cold++
			}
		}
		requestPopular := func() (hits int) {
			for key := range uint64(popular) {
				if c.request(key, 1, 1) {
					hits++
				}
			}
			return hits
		}
		for range 5 {
			requestPopular()
			scan(missesPerRound)
		}
		scan(20 * budget)
		if hits := requestPopular(); hits < popular*95/100 {
			t.Errorf("%s: %d of %d popular objects outlived a scan of twenty times the cache", name, hits, popular)
		}
	}
}

func TestResizeThatEvictsNothingChangesNothing(t *testing.T) {
	run := func(between func(*cache)) []uint64 {
		c, random := newCache(t, Options{Budget: 1005}), rand.New(rand.NewPCG(1, 0))
		for range 2000 {
			c.request(random.Uint64N(300), 10, 1)
			between(c)
		}
		return c.evicted
	}
	if !slices.Equal(run(func(*cache) {}), run(func(c *cache) { c.Resize(1000); c.Resize(1005) })) {
		t.Error("the evictions differ")
	}
}

func TestRefreshesAgeNothing(t *testing.T) {
	c := newCache(t, Options{Budget: 100})
	c.put(1, 1, 1)
	c.put(2, 1, 1)
	before := c.Worth(c.held[1])
	for range 1000 {
		c.put(2, 1, 1)
	}
	if after := c.Worth(c.held[1]); after != before {
		t.Errorf("worth went from %v to %v", before, after)
	}
}

func TestBandsStartWhereTheySay(t *testing.T) {
	for want := 1; want <= idleBands; want++ {
		start := bandStart(want)
		if at, below := band(start), band(math.Nextafter(start, 0)); at != want || below != want-1 {
			t.Errorf("band %d starts at %v, which is in %d, and after %d", want, start, at, below)
		}
	}
}

func TestHistoryOutlivesAWrapOfTime(t *testing.T) {
	for _, last := range []float64{0, 4095.5, 1e9} {
		if got, want := newHistory(2.5, last).at(last+3.25), (state{2.5, 3.25}); got != want {
			t.Errorf("from %v: got %v, want %v", last, got, want)
		}
	}
	if got := newHistory(1000, 7).at(8); got.idle != 1 || math.Round(got.frequency) != 64 {
		t.Errorf("got %v, want the highest frequency and one turnover", got)
	}
}
