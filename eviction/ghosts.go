package eviction

// ghost is what is remembered of an evicted object.
type ghost struct {
	frequency, last float64
	serial          uint64
}

// ghosts remembers the latest evictions.
type ghosts struct {
	byKey map[uint64]ghost
	order []uint64 // keys, oldest first
	added uint64
}

// add remembers one more eviction, and forgets all but the latest limit.
func (g *ghosts) add(key uint64, past ghost, limit int) {
	if g.byKey == nil {
		g.byKey = make(map[uint64]ghost)
	}
	past.serial = g.added
	g.added++
	g.byKey[key] = past
	g.order = append(g.order, key)
	for len(g.order) > limit {
		oldest, serial := g.order[0], g.added-uint64(len(g.order))
		if g.byKey[oldest].serial == serial { // else it has been evicted again since
			delete(g.byKey, oldest)
		}
		g.order = g.order[1:]
	}
}

func (g *ghosts) take(key uint64) (ghost, bool) {
	past, ok := g.byKey[key]
	delete(g.byKey, key)
	return past, ok
}
