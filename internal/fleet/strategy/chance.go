package strategy

import (
	"time"

	"github.com/cairnproxy/cairn/internal/base/recent"
	"github.com/cairnproxy/cairn/internal/fleet/topology"
)

// The paper of Prob-CH gives no figures for these. Its weights are all taken as equal.
const (
	popularityPeriod    = time.Second // ε, and the unit of Δt
	popularityThreshold = 10          // δ
)

// chance is the probability of keeping an object: p = αU + βC + γD, by the object's
// popularity, the site's betweenness, and the inverse of its distance to the client.
type chance struct {
	popularities *recent.Table[uint64, popularity]
}

func newChance() chance { return chance{recent.New[uint64, popularity](tableSize, tableLifetime)} }

// popularity follows U = ω₁U + ω₂N/(δΔt), for N requests in the time Δt since its last update.
type popularity struct {
	value    float64
	requests int
	updated  time.Time
}

func (p popularity) requested(now time.Time) popularity {
	p.requests++
	switch elapsed := now.Sub(p.updated); {
	case p.updated.IsZero():
		p.updated = now
	case elapsed > popularityPeriod:
		lately := min(float64(p.requests)/popularityThreshold, 1) * float64(popularityPeriod) / float64(elapsed)
		p = popularity{value: (p.value + lately) / 2, updated: now}
	}
	return p
}

func (c chance) count(key uint64, now time.Time) {
	c.popularities.Update(key, now, func(p popularity) popularity { return p.requested(now) })
}

func (c chance) of(r *Router, g *topology.Graph, key uint64, asker Site) float64 {
	nearness := 1 / float64(max(g.Distance(r.self, asker), 1))
	return (c.popularities.Get(key, r.now()).value + g.Betweenness(r.self) + nearness) / 3
}

func (c chance) wins(r *Router, g *topology.Graph, key uint64, asker Site) bool {
	return r.roll() < c.of(r, g, key, asker)
}
