package eviction

import (
	"math"
	"slices"
	"testing"
)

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
