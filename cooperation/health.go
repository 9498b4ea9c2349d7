package cooperation

import (
	"slices"
	"sync"
	"time"
)

// health is what this node has told the fleet of its health.
type health struct {
	mu               sync.Mutex // held while the tags change
	unhealthy, aside bool
	replaceableSince time.Time // since when this node has been unhealthy while some peer is healthy
}

// SetHealth says whether this node can fetch objects, and must be called again and again while it
// cannot. An unhealthy node is off the ring while some healthy member of its site can take its
// part, once that has been so for longer than grace.
//
// grace should be long enough for every member, also one that has just joined, to notice a fault that
// they all share. They then all stay on the ring, where their stale copies can be found.
func (f *Fleet) SetHealth(healthy bool, grace time.Duration) error {
	h := &f.health
	h.mu.Lock()
	defer h.mu.Unlock()
	if f.serf == nil || f.draining.Load() {
		return nil
	}
	wasHealthy, wasAside := !h.unhealthy, h.aside
	replaceable := !healthy && slices.ContainsFunc(f.view.Load().members, func(m Member) bool {
		return m.Name != f.cfg.Name && m.Site == f.cfg.Site && m.Status == Alive && m.Weight > 0 && !m.Draining && !m.Unhealthy
	})
	if !replaceable {
		h.replaceableSince = time.Time{}
	} else if h.replaceableSince.IsZero() {
		h.replaceableSince = time.Now()
	}
	h.unhealthy, h.aside = !healthy, replaceable && time.Since(h.replaceableSince) >= grace
	if healthy == wasHealthy && h.aside == wasAside {
		return nil
	}
	if h.aside && !wasAside {
		f.cfg.Logger.Warn("leaving the ring until the origin is healthy again")
	} else if wasAside {
		f.cfg.Logger.Info("back on the ring")
	}
	return f.setTags()
}

// setTags gossips this node's current state. The caller must hold f.health.mu.
func (f *Fleet) setTags() error {
	self := f.self
	self.Draining, self.Unhealthy, self.aside = f.draining.Load(), f.health.unhealthy, f.health.aside
	return f.serf.SetTags(self.tags())
}
