package eviction

import "testing"

func TestGhostsAreTheLatestEvictions(t *testing.T) {
	var g ghosts[uint64]
	g.fit(1000)
	for key := range uint64(5000) {
		g.add(key, key)
	}
	remembered := func(from, to uint64) (n int) {
		for key := from; key < to; key++ {
			if past, known := g.take(key); known && past == key {
				n++
			}
		}
		return n
	}
	if old, latest := remembered(0, 2000), remembered(4900, 5000); old > 20 || latest != 100 {
		t.Errorf("remembered %d of the first 2000 and %d of the last 100", old, latest)
	}
	if again := remembered(4900, 5000); again != 0 {
		t.Errorf("%d were taken twice", again)
	}
	g.fit(4000)
	if kept := remembered(4800, 4900); kept != 100 || g.places() < 4000 {
		t.Errorf("%d of 100 outlived growth to %d places", kept, g.places())
	}
	if g.fit(100); g.places() > 150 {
		t.Errorf("%d places for 100 ghosts", g.places())
	}
}

func TestDisplaceDropsTheStalestGhost(t *testing.T) {
	var g ghosts[float64]
	g.fit(1)
	staleness := []float64{1, 2, 9, 3, 4, 5, 6, 7, 8}
	for key, s := range staleness {
		g.displace(uint64(key), s, func(g ghost[float64]) float64 { return g.past })
	}
	for key, s := range staleness {
		if _, known := g.take(uint64(key)); known != (s != 9) {
			t.Errorf("the ghost of staleness %v is known: %v", s, known)
		}
	}
}
