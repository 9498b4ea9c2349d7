package cooperation

import (
	"slices"
	"sync"
	"time"
)

// health is what this node has told the fleet of its health.
type health struct {
	mu             sync.Mutex // held while the tags change
	unhealthySince time.Time
	aside          bool
}

// SetHealth says whether this node can fetch objects, and must be called again and again while it
// cannot. A node that has been unhealthy for longer than grace goes off the ring, for as long as
// some healthy member of its site can take its part.
//
// grace should let all members notice a fault that they share. They then all stay on the ring,
// where their stale copies can be found.
func (f *Fleet) SetHealth(healthy bool, grace time.Duration) error {
	h := &f.health
	h.mu.Lock()
	defer h.mu.Unlock()
	if f.serf == nil || f.draining.Load() {
		return nil
	}
	wasHealthy, wasAside := h.unhealthySince.IsZero(), h.aside
	if healthy {
		h.unhealthySince = time.Time{}
	} else if wasHealthy {
		h.unhealthySince = time.Now()
	}
	h.aside = !healthy && time.Since(h.unhealthySince) >= grace && slices.ContainsFunc(f.view.Load().members, func(m Member) bool {
		return m.Name != f.cfg.Name && m.Site == f.cfg.Site && m.Status == Alive && m.Weight > 0 && !m.Draining && !m.Unhealthy
	})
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

// setTags needs the lock of f.health.
func (f *Fleet) setTags() error {
	self := f.self
	self.Draining, self.Unhealthy, self.aside = f.draining.Load(), !f.health.unhealthySince.IsZero(), f.health.aside
	return f.serf.SetTags(self.tags())
}
