package proxy

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/cairnproxy/cairn/internal/fleet/peer"
	"github.com/cairnproxy/cairn/internal/observe/admin"
	"github.com/cairnproxy/cairn/internal/observe/hottest"
)

const (
	hottestOfFleet = 20
	// Each node tells of more, since a name may lead the fleet and yet lead nowhere.
	hottestOfNode = 2 * hottestOfFleet
)

// trackHottest goes by the real clock, as latencies do.
func (n *Node) trackHottest() *hottest.Tracker {
	tracker := hottest.NewTracker(time.Now())
	n.tasks.Every(hottest.Interval, nil, func(context.Context) { tracker.Age(time.Now()) })
	return tracker
}

func (n *Node) ownHottest() []hottest.Entry { return n.hottest.Top(time.Now(), hottestOfNode) }

func (n adminView) Hottest(ctx context.Context) admin.Hottest {
	lists, silent := poll(ctx, n.Node, peer.OpHottest, nil, n.ownHottest())
	h := admin.Hottest{Names: []admin.HotName{}, Silent: silent}
	for _, e := range hottest.Merge(slices.Collect(maps.Values(lists)), hottestOfFleet) {
		h.Names = append(h.Names, admin.HotName{URL: e.URL, Cut: e.Cut, Rate: e.Rate})
	}
	return h
}
