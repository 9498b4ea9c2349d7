package sim

import (
	"testing"
	"time"

	"github.com/cairnproxy/cairn/cooperation"
	"github.com/cairnproxy/cairn/internal/fleet/strategy"
	"github.com/cairnproxy/cairn/internal/fleet/topology"
)

// These are short runs of the orders that docs/papers.md reports.

// expectRisingHops checks that each strategy takes more hops than the one before it.
func expectRisingHops(t *testing.T, opts Options, objects int, requests int64, order ...cooperation.Strategy) {
	t.Helper()
	var before int64
	for i, s := range order {
		opts.Strategy, opts.Policy, opts.Gap = by(s), strategy.PolicyOf(s), time.Second/time.Duration(len(opts.Graph.Sites()))
		hops := Run(opts, Workload{Objects: Zipf(objects, 1, 0), Requests: requests, WarmUp: requests / 2}).Hops
		if i > 0 && hops <= before {
			t.Errorf("%s takes %d hops, and %s takes %d", s, hops, order[i-1], before)
		}
		before = hops
	}
}

func TestAWiderHuntFindsCloserCopiesOnJapan(t *testing.T) {
	t.Parallel()
	m := publishedMap(t, "jpn48")
	graph := topology.New(m.Sites, m.Links, nil).WithOrigin([]topology.Site{"12"}, 0)
	expectRisingHops(t, Options{Graph: graph, Capacity: 32}, 3200, 20_000,
		cooperation.Flooding, cooperation.LTHS, cooperation.LTHM, cooperation.LCE)
}

func TestMiddleHasTheFewestHopsOnDeltacom(t *testing.T) {
	t.Parallel()
	m, err := publishedMap(t, "Deltacom").Contract(13)
	if err != nil || len(m.Sites) != 100 {
		t.Fatalf("%d sites are left: %v", len(m.Sites), err)
	}
	graph := topology.New(m.Sites, m.Links, nil).WithOrigin(m.Sites, 0)
	for _, rival := range []cooperation.Strategy{cooperation.AllCopy, cooperation.ServerSide} {
		expectRisingHops(t, Options{Graph: graph, Capacity: 10, Scatter: true}, 1000, 20_000, cooperation.Middle, rival)
	}
}
