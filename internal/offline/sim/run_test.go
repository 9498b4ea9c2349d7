package sim

import (
	"math"
	"slices"
	"testing"

	"github.com/cairnproxy/cairn/cooperation"
	"github.com/cairnproxy/cairn/eviction"
	"github.com/cairnproxy/cairn/internal/fleet/topology"
)

func lceOn(graph *topology.Graph, capacity int) Options {
	return Options{Graph: graph, Strategy: by(cooperation.LCE), Policy: eviction.LRU, Capacity: capacity}
}

func TestLoadsAreCountedAtEachSiteAfterTheWarmUp(t *testing.T) {
	// Only site 1 has clients. It misses object 8 once, and then hits three times.
	r := Run(lceOn(builtin(t, "line:3", 0), 4), Workload{
		Objects: slices.Values([]uint64{7, 8, 7, 8, 7}), Requests: 5, WarmUp: 1, Edge: []topology.Site{"1"},
	})
	want := Loads{{Site: "0", Lookups: 1, Origin: 1}, {Site: "1", Requests: 4, Lookups: 4, Hits: 3}, {Site: "2"}}
	if !slices.Equal(r.Sites, want) {
		t.Errorf("got %+v, want %+v", r.Sites, want)
	}
	if ratio, imbalance := r.Sites.MeanHitRatio(), r.Sites.Imbalance(); ratio != 0.375 || math.Abs(imbalance-math.Sqrt2) > 1e-9 {
		t.Errorf("the mean hit ratio is %v and the imbalance %v, want 0.375 and √2", ratio, imbalance)
	}
	if first, second := r.Halves(); len(r.Periods) != 4 || first.Requests != 2 || first.Hops != 2 || second.Requests != 2 || second.Hops != 0 {
		t.Errorf("the halves of %d periods are %+v and %+v", len(r.Periods), first, second)
	}
}

func TestScatteredObjectsEachHaveOneOrigin(t *testing.T) {
	graph := builtin(t, "line:4", 0).WithOrigin([]topology.Site{"0", "3"}, 1)
	opts := lceOn(graph, 1)
	workload := Workload{Objects: Zipf(1000, 0, 0), Requests: 1000, Edge: []topology.Site{"0"}}
	if r := Run(opts, workload); r.Hops != r.Origin {
		t.Errorf("with one origin behind both gateways, %d fetches took %d hops", r.Origin, r.Hops)
	}
	opts.Scatter = true
	r := Run(opts, workload)
	near, far := r.Sites[0].Origin, r.Sites[3].Origin
	if near+far != r.Origin || min(near, far) < 400 || r.Hops < near+4*far {
		t.Errorf("%d and %d of %d fetches were made at the gateways, in %d hops", near, far, r.Origin, r.Hops)
	}
}

func TestPopularityGroupsAreThoseOfShimizuAndJibiki(t *testing.T) {
	byObject := map[uint64]Tally{}
	for object := range uint64(12_800) {
		byObject[object] = Tally{Requests: int64(1e9 / (object + 1))}
	}
	groups := groupByPopularity(byObject, ByNumber)
	want := []float64{1, 4, 11, 31, 85, 231, 631, 1720, 4693, 12_800}
	if !slices.EqualFunc(groups, want, func(g Group, last float64) bool { return math.Abs(float64(g.LastRank)/last-1) < 0.015 }) {
		t.Errorf("got %+v, want them to end at %v", groups, want)
	}
}

func TestATracesObjectsAreRankedByTheirRequests(t *testing.T) {
	r := Run(lceOn(builtin(t, "line:1", 0), 4), Workload{Objects: slices.Values([]uint64{5, 9, 9, 9}), Requests: 4, Ranking: ByRequests})
	if g := r.Groups; len(g) != 2 || g[0].LastRank != 1 || g[0].Requests != 3 || g[0].Origin != 1 || g[1].FirstRank != 2 || g[1].Requests != 1 {
		t.Errorf("got %+v", g)
	}
}
