package sim

import (
	"errors"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/cairnproxy/cairn/cooperation"
	"github.com/cairnproxy/cairn/eviction"
	"github.com/cairnproxy/cairn/internal/fleet/strategy"
	"github.com/cairnproxy/cairn/internal/fleet/topology"
)

type result struct{ hops, origin float64 }

func simulate(graph *topology.Graph, rules strategy.Options, objects, capacity int, requests int64) result {
	opts := Options{
		Graph: graph, Strategy: rules, Policy: strategy.PolicyOf(rules.Strategy), Capacity: capacity,
		Gap: time.Second / time.Duration(len(graph.Sites())),
	}
	t := Run(opts, Workload{Objects: Zipf(objects, 1, rules.Seed), Requests: requests, WarmUp: requests / 5})
	return result{float64(t.Hops) / float64(t.Requests), float64(t.Origin) / float64(t.Requests)}
}

func builtin(t *testing.T, spec string, seed uint64) *topology.Graph {
	t.Helper()
	m, _, err := topology.Builtin(spec, seed)
	if err != nil {
		t.Fatal(err)
	}
	return topology.New(m.Sites, m.Links, m.Sites[:1])
}

// che is Che's approximation of the miss ratio of LRU under Zipf's law: an object stays
// for a fixed time, the one in which as many others are asked for as the cache holds.
func che(objects, capacity int) float64 {
	var total float64
	for rank := range objects {
		total += 1 / float64(rank+1)
	}
	var misses float64
	for low, high := 0.0, 1e9; high-low > 0.01; {
		stay, held := (low+high)/2, 0.0
		misses = 0
		for rank := range objects {
			p := 1 / float64(rank+1) / total
			held, misses = held+1-math.Exp(-p*stay), misses+p*math.Exp(-p*stay)
		}
		if held < float64(capacity) {
			low = stay
		} else {
			high = stay
		}
	}
	return misses
}

func TestOneCacheAgreesWithChe(t *testing.T) {
	for _, capacity := range []int{32, 128, 1024} {
		got := simulate(builtin(t, "line:1", 0), by(cooperation.LCE), 12_800, capacity, 100_000)
		if want := che(12_800, capacity); math.Abs(got.origin-want) > 0.007 {
			t.Errorf("%d objects miss %.4f, and Che says %.4f", capacity, got.origin, want)
		}
	}
}

func TestEqualSeedsGiveEqualRuns(t *testing.T) {
	for _, s := range cooperation.Strategies() {
		run := func(seed uint64) result {
			return simulate(builtin(t, "random:12", 1), strategy.Options{Strategy: s, Notify: cooperation.NotifyAll, Seed: seed}, 100, 4, 500)
		}
		if first := run(1); first != run(1) || first == run(2) {
			t.Errorf("%s: seed 1 gives %v and %v, and seed 2 %v", s, first, run(1), run(2))
		}
	}
}

func TestEveryRequestIsAnsweredByAHolderOrOneFetch(t *testing.T) {
	for _, s := range cooperation.Strategies() {
		for seed := range uint64(5) {
			graph, random := builtin(t, "random:9", seed), rand.New(rand.NewPCG(seed, 0))
			rules := strategy.Options{Strategy: s, Notify: cooperation.Notify(seed % 3), OriginPenalty: int(seed), Seed: seed}
			n := New(Options{Graph: graph, Strategy: rules, Policy: eviction.Random, Capacity: 3, Gap: time.Second / 20})
			for range 400 {
				at, key := graph.Sites()[random.IntN(9)], random.Uint64N(20)
				before, fetches := n.holders(key), n.Origin
				data := n.Request(at, key)
				honest := slices.Contains(before, data.Source) && n.Origin == fetches && data.Hops >= graph.Distance(at, data.Source)
				if data.FromOrigin {
					honest = n.Origin == fetches+1 && data.Hops >= graph.ToOrigin(at)
				}
				if !honest {
					t.Fatalf("%s, seed %d: %s got %+v with %d fetches, when %v held it", s, seed, at, data, n.Origin-fetches, before)
				}
			}
		}
	}
}

func TestNearestHasTheFewestHops(t *testing.T) {
	t.Parallel()
	graph := builtin(t, "random:12", 3)
	nearest := simulate(graph, by(cooperation.Nearest), 400, 8, 6000)
	for _, s := range cooperation.Strategies()[1:] {
		if other := simulate(graph, by(s), 400, 8, 6000); other.hops <= nearest.hops {
			t.Errorf("%s takes %.3f hops, and nearest %.3f", s, other.hops, nearest.hops)
		}
	}
}

func publishedMap(t *testing.T, name string) topology.Map {
	t.Helper()
	dir := os.Getenv("CAIRN_TOPOLOGIES")
	if dir == "" {
		t.Skipf("CAIRN_TOPOLOGIES does not name a directory with %s.graphml", name)
	}
	text, err := os.ReadFile(filepath.Join(dir, name+".graphml"))
	m, parseErr := topology.Parse(string(text))
	if err := errors.Join(err, parseErr); err != nil {
		t.Fatal(err)
	}
	return m
}

// The figures are those of a separate simulator. docs/papers.md says where the maps are from.
func TestRealTopologiesAgreeWithTheReference(t *testing.T) {
	for _, tt := range []struct {
		file, gateway  string
		lce, lcd, hash result
	}{
		{"jpn48", "12", result{3.62, 0.530}, result{2.84, 0.429}, result{5.88, 0.105}},
		{"Geant2012", "4", result{1.83, 0.537}, result{1.51, 0.463}, result{3.72, 0.131}},
	} {
		t.Run(tt.file, func(t *testing.T) {
			t.Parallel()
			graph, err := publishedMap(t, tt.file).Graph([]string{tt.gateway})
			if err != nil {
				t.Fatal(err)
			}
			for s, want := range map[cooperation.Strategy]result{cooperation.LCE: tt.lce, cooperation.LCD: tt.lcd, cooperation.Hash: tt.hash} {
				seeds, got := uint64(1), result{}
				if s == cooperation.Hash {
					seeds = 10
				}
				for seed := range seeds {
					r := simulate(graph, strategy.Options{Strategy: s, Seed: seed}, 12_800, 128, 100_000)
					got = result{got.hops + r.hops/float64(seeds), got.origin + r.origin/float64(seeds)}
				}
				t.Logf("%s: %.3f", s, got)
				if math.Abs(got.hops/want.hops-1) > 0.05 || math.Abs(got.origin/want.origin-1) > 0.05 {
					t.Errorf("%s: got %.3f, want %.3f", s, got, want)
				}
			}
		})
	}
}
