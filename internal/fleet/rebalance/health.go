package rebalance

import (
	"context"
	"log/slog"
	"slices"
	"time"

	"github.com/cairnproxy/cairn/internal/base/tasks"
	"github.com/cairnproxy/cairn/internal/fleet/cluster"
	"github.com/cairnproxy/cairn/internal/route"
)

const (
	healthInterval = 250 * time.Millisecond
	// healthMargin is added to the time in which all nodes notice an origin that they share going down.
	healthMargin = 500 * time.Millisecond
)

// FollowHealth keeps the node off the ring while the origins of one of its routes are all down,
// and those of some peer are not.
func FollowHealth(c *cluster.Cluster, routes *route.Table, group *tasks.Group, logger *slog.Logger) {
	var unhealthyPeers []string
	group.Every(healthInterval, nil, func(ctx context.Context) {
		// An idle node would not notice that an origin which fails for a peer fails for it too. So it
		// checks its origins whenever a peer turns unhealthy.
		before, doubtAll := unhealthyPeers, false
		unhealthyPeers = nil
		for _, m := range c.LivePeers() {
			if m.Unhealthy {
				unhealthyPeers = append(unhealthyPeers, m.Name)
				doubtAll = doubtAll || !slices.Contains(before, m.Name)
			}
		}
		healthy, grace := true, time.Second
		for _, r := range routes.All() {
			if r.IsUnhealthy(ctx, doubtAll) {
				healthy, grace = false, max(grace, r.CheckInterval())
				break
			}
		}
		if ctx.Err() != nil {
			return
		}
		if err := c.Fleet().SetHealth(healthy, grace+healthMargin); err != nil {
			logger.Debug("the node's health is slow to spread", "cause", err)
		}
	})
}
