package eviction

import (
	"math/rand/v2"
	"slices"
	"testing"
)

// halfDear returns a full cache of n objects of 10 bytes, in which the first
// half cost a hundred times as much as the others.
func halfDear(t *testing.T, n uint64) *cache {
	c := newCache(t, Options{Budget: 10 * int64(n), Objective: Bytes})
	for key := range n {
		cost := float32(1)
		if key < n/2 {
			cost = 100
		}
		c.put(key, 10, cost)
	}
	return c
}

func TestLargeNewcomerIsWeighedAgainstAllItsVictims(t *testing.T) {
	const newcomer = 1 << 20
	for name, n := range map[string]uint64{"every resident": 40, "a sample": 2 * trialSample} {
		// It is worth more than the cheap half, but needs much of the dear half too.
		c := halfDear(t, n)
		if c.put(newcomer, 9*int64(n), 5) || !slices.Equal(c.evicted, []uint64{newcomer}) {
			t.Errorf("%s: evicted %d objects, want only the newcomer", name, len(c.evicted))
		}

		c = halfDear(t, n)
		if !c.put(newcomer, 3*int64(n), 5) || slices.Min(c.evicted) < n/2 {
			t.Errorf("%s: evicted %v, want only cheap residents", name, c.evicted)
		}
	}
}

func TestAcceptedNewcomerIsNotSafeFromAResize(t *testing.T) {
	c := halfDear(t, 40)
	c.put(99, 120, 5)
	if c.Resize(250); c.held[99] != nil || slices.Min(c.evicted) < 20 {
		t.Errorf("evicted %v, want 99 and none of the dear ones", c.evicted)
	}
}

func TestLargeObjectIsDiscountedOnlyUntilItsFirstHit(t *testing.T) {
	for size, want := range map[int64]float64{1: 9, 500: 5} {
		c := newCache(t, Options{Budget: 1000, Objective: Bytes})
		p := c.ranker.(*byteValue[uint64])
		c.put(1, size, 1)
		c.held[1].frequency.store(8)
		c.drop(c.held[1], true)
		delete(c.held, 1)
		c.put(1, size, 1)
		e := c.held[1]
		if got := p.cautiousState(e).frequency; got > want || got < 0.97*want {
			t.Errorf("size %d: valued at a frequency of %v, want just under %v", size, got, want)
		}
		if c.Touch(e); p.cautiousState(e).frequency < 8 {
			t.Errorf("size %d: valued at a frequency of %v after a hit", size, p.cautiousState(e).frequency)
		}
	}
}

func TestByteGhostsFollowTheResidents(t *testing.T) {
	c, random := newCache(t, Options{Budget: 2000, Objective: Bytes}), rand.New(rand.NewPCG(1, 0))
	for range 2500 {
		c.request(random.Uint64(), 1, 1)
	}
	ghosts := &c.ranker.(*byteValue[uint64]).ghosts
	if got := ghosts.places() / c.Len(); got != byteGhostsPerEntry {
		t.Errorf("%d places for each resident, want %d", got, byteGhostsPerEntry)
	}
	if c.Resize(10); ghosts.places() > 2*minByteGhosts {
		t.Errorf("%d places for 10 residents", ghosts.places())
	}
}
