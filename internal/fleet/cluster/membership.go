package cluster

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/cairnproxy/cairn/cooperation"
	"github.com/cairnproxy/cairn/internal/base/tasks"
	"github.com/cairnproxy/cairn/internal/fleet/peer"
	"github.com/cairnproxy/cairn/internal/fleet/topology"
)

// Generation counts the changes of membership.
func (c *Cluster) Generation() uint64 { return c.generation.Load() }

// OnChange has f called after each change of membership, and at once if there has been one.
// f must not block.
func (c *Cluster) OnChange(f func()) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.onChange = append(c.onChange, f)
	if c.Generation() > 0 {
		f()
	}
}

func (c *Cluster) membershipChanged() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.generation.Add(1)
	for _, f := range c.onChange {
		f()
	}
}

// followMembership closes the connections to members that have gone, and warns once when
// this site loses its way to the origin.
func (c *Cluster) followMembership() {
	changed, wasCutOff := tasks.NewSignal(), false
	c.OnChange(changed.Raise)
	c.opts.Tasks.Every(10*time.Second, changed, func(context.Context) {
		var targets []peer.Target
		for _, m := range c.LivePeers() {
			targets = append(targets, TargetOf(m))
		}
		c.client.Retain(targets)

		cutOff := c.Graph().ToOrigin(c.Site()) == topology.Unreachable
		if cutOff && !wasCutOff {
			c.opts.Logger.Warn("no links lead from this site to a gateway, so its misses pass no other cache", "site", c.Site(), "links", strings.Join(c.opts.Links, ","))
		}
		wasCutOff = cutOff
	})
}

// LivePeers returns the other members that gossip holds to be alive.
func (c *Cluster) LivePeers() []cooperation.Member {
	return slices.DeleteFunc(c.fleet.Members(), func(m cooperation.Member) bool {
		return m.Status != cooperation.Alive || m.Name == c.Name()
	})
}

// Down returns the names of the peers whose circuit breakers are open. The caller must not
// change the slice, but may append to it.
func (c *Cluster) Down() []string { return c.client.Down() }

// IsDown reports whether a peer's circuit breaker is open.
func (c *Cluster) IsDown(name string) bool { return slices.Contains(c.Down(), name) }
