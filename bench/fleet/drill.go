//go:build linux

package main

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/cairnproxy/cairn/config"
)

// A drill is something done to a fleet that is warm and under load.
type drill struct {
	name string
	plan plan
	play func(context.Context, *rig) ([]figure, error)
}

func usualDrills() []drill {
	mixed, few := shape{objects: 2000, size: mixedSize}, shape{objects: 200, size: smallSize}
	return []drill{
		{"grow", plan{nodes: 3, shape: mixed}, grow},
		{"shrink", plan{nodes: 6, shape: mixed}, shrink},
		{"restart", plan{nodes: 3, shape: mixed}, rollingRestart},
		{"kill", plan{nodes: 4, shape: mixed}, loseNodes(1, (*node).kill, 400*time.Millisecond)},
		{"freeze", plan{nodes: 4, shape: mixed}, loseNodes(1, (*node).freeze, 400*time.Millisecond)},
		{"freeze-three", plan{nodes: 6, shape: mixed}, loseNodes(3, (*node).freeze, time.Second)},
		{"posts", plan{nodes: 6, shape: few, disks: true}, postWhileFailed},
		{"slow-origin", plan{nodes: 4, shape: few}, slowOrigin},
		{"purge-latency", plan{nodes: 5, shape: mixed}, purgeLatency},
		{"purge-race", plan{nodes: 4, shape: shape{objects: 400, size: mixedSize, varies: true}, traffic: traffic{hotObjects: racedObjects, hotShare: 0.5}}, purgeRace},
		{"purge-frozen", plan{nodes: 4, shape: few}, purgeWhileFrozen(false)},
		{"purge-failed", plan{nodes: 4, shape: few}, purgeWhileFrozen(true)},
		{"purge-tag", plan{nodes: 1, shape: shape{objects: 100, size: smallSize}}, purgeLargeTag},
		{"hot-url", plan{nodes: 5, shape: mixed, traffic: traffic{rate: 4000, hotObjects: 1, hotShare: 0.9}}, hotURL},
		{"partition", plan{nodes: 4, shape: shape{objects: 1000, size: mixedSize}, isolated: true}, partition},
	}
}

// allDrills adds the long ones, which run only when they are named.
func allDrills(soakTime time.Duration) []drill {
	return append(usualDrills(),
		drill{"gossip", plan{nodes: 3, shape: shape{objects: 200, size: smallSize}}, gossipShare},
		// Memory holds only some of these objects, and the disks all.
		drill{"million", plan{nodes: 3, memory: 32 * config.MiB, shape: shape{objects: 20_000, size: mixedSize}, disks: true}, purgeMillion},
		drill{"soak", plan{
			nodes: 5, memory: soakMemory, disks: true, diskSize: soakDisk, tls: true,
			shape:   shape{objects: 5000, size: withLargeSize, varies: true},
			traffic: traffic{hotObjects: racedObjects, hotShare: 0.5},
		}, soakFor(soakTime)})
}

func drillNames() string {
	var names []string
	for _, d := range allDrills(0) {
		names = append(names, d.name)
	}
	return strings.Join(names, ", ")
}

func selectDrills(only string, soakTime time.Duration) (selected []drill, err error) {
	if soakTime < shortestSoak {
		return nil, fmt.Errorf("-soak must be at least %v", shortestSoak)
	}
	if only == "" {
		return usualDrills(), nil
	}
	all := allDrills(soakTime)
	for name := range strings.SplitSeq(only, ",") {
		i := slices.IndexFunc(all, func(d drill) bool { return d.name == strings.TrimSpace(name) })
		if i < 0 {
			return nil, fmt.Errorf("no drill is called %q; there are %s", name, drillNames())
		}
		selected = append(selected, all[i])
	}
	return selected, nil
}

// run plays the drill, and adds what holds for all: no node crashes, and no request
// fails or is answered wrongly.
func (d drill) run(ctx context.Context, binary, dir string) ([]figure, error) {
	r, err := newRig(ctx, d.plan, binary, dir)
	if err != nil {
		return nil, err
	}
	defer r.close()
	figures, err := d.play(ctx, r)
	r.stopLoad()
	if count := r.cluster.unplannedExits(); count > 0 {
		figures = append(figures, exactly("nodes that crashed", count, 0))
	}
	return append(figures, r.client.total.figures()...), err
}
