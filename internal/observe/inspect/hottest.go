package inspect

import (
	"context"
	"encoding/json"
	"maps"
	"slices"
	"time"

	"github.com/cairnproxy/cairn/internal/fleet/peer"
	"github.com/cairnproxy/cairn/internal/observe/admin"
	"github.com/cairnproxy/cairn/internal/observe/hottest"
)

const (
	hottestOfFleet = 20
	// Each node lists more, since a name may be among the hottest of the fleet but of no one node.
	hottestOfNode = 2 * hottestOfFleet
)

func (i *Inspector) ownHottest() []hottest.Entry {
	return i.opts.Hottest.Top(time.Now(), hottestOfNode)
}

// ServeHottest answers [peer.OpHottest].
func (i *Inspector) ServeHottest() ([]byte, error) { return json.Marshal(i.ownHottest()) }

// Hottest implements [admin.Node].
func (i *Inspector) Hottest(ctx context.Context) admin.Hottest {
	lists, silent := poll(ctx, i.opts.Cluster, peer.OpHottest, nil, i.ownHottest())
	h := admin.Hottest{Names: []admin.HotName{}, Silent: silent}
	for _, e := range hottest.Merge(slices.Collect(maps.Values(lists)), hottestOfFleet) {
		h.Names = append(h.Names, admin.HotName{URL: e.URL, Cut: e.Cut, Rate: e.Rate})
	}
	return h
}
