package cooperation

import "sync/atomic"

// News counts what a node has learnt of its peers' objects in one way.
type News struct {
	Changes uint64 // bits that have changed in summaries
	Hints   uint64
}

// channel is a way in which news travels.
type channel uint8

const (
	byGossip channel = iota
	byPull
)

type heard [byPull + 1]struct{ changes, hints atomic.Uint64 }

// Heard returns the news that has reached this node first by gossip, and first by a pull.
func (f *Fleet) Heard() (gossip, pull News) {
	of := func(c channel) News { return News{f.heard[c].changes.Load(), f.heard[c].hints.Load()} }
	return of(byGossip), of(byPull)
}
