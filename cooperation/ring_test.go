package cooperation

import (
	"fmt"
	"maps"
	"math"
	"slices"
	"testing"

	"github.com/cespare/xxhash/v2"
)

func equalWeights(n int) map[string]float64 {
	weights := map[string]float64{}
	for i := range n {
		weights[fmt.Sprint("node-", i)] = 1
	}
	return weights
}

func TestBusiestNodeIsWithinATenthOfTheMean(t *testing.T) {
	t.Parallel()
	for _, n := range []int{2, 3, 4, 5, 6, 8, 12, 20, 32, 50} {
		shares := slices.Collect(maps.Values(NewRing(equalWeights(n)).Shares()))
		if load := slices.Max(shares) * float64(n); len(shares) != n || load < 1 || load > 1.1 {
			t.Errorf("%d nodes: the busiest of %d has %.3f times the mean", n, len(shares), load)
		}
	}
}

func TestKeysFollowWeights(t *testing.T) {
	weights := map[string]float64{"a": 0.5, "b": 1.5, "c": 3, "sidecar": 0}
	ring, owned := NewRing(weights), map[string]float64{}
	for key := range uint64(20000) {
		owned[ring.Owner(key)] += 1.0 / 20000
	}
	for name, weight := range weights {
		if want, share := weight/5, ring.Shares()[name]; math.Abs(owned[name]-want) > want/10 || math.Abs(share-owned[name]) > 0.01 {
			t.Errorf("%s owns %.3f and reports %.3f, want %.3f", name, owned[name], share, want)
		}
	}
}

func TestRingWithoutWeightHasNoOwner(t *testing.T) {
	ring := NewRing(map[string]float64{"a": 0, "b": -1, "c": math.NaN()})
	if owners := slices.Collect(ring.Owners(1)); ring.Owner(1) != "" || len(owners) > 0 {
		t.Errorf("owner %q, of %v", ring.Owner(1), owners)
	}
}

func TestOnlyTheKeysOfAJoinerOrLeaverMove(t *testing.T) {
	small, large := NewRing(equalWeights(4)), NewRing(equalWeights(5))
	for key := range uint64(3000) {
		order := slices.Collect(large.Owners(key))
		if len(order) != 5 || order[0] != large.Owner(key) {
			t.Fatalf("key %d: owner %s, of %v", key, large.Owner(key), order)
		}
		order = slices.DeleteFunc(order, func(node string) bool { return node == "node-4" })
		if want := slices.Collect(small.Owners(key)); !slices.Equal(order, want) {
			t.Fatalf("key %d: the others went from %v to %v", key, want, order)
		}
	}
}

// Nodes of different releases share a fleet, so none of these values may change.
func TestHashesArePinned(t *testing.T) {
	if got := position(goldenRatio); got != 0xe220a839 { // SplitMix64's first output
		t.Errorf("position %#x", got)
	}
	ring, owners := NewRing(equalWeights(5)), xxhash.New()
	for key := range uint64(5000) {
		_, _ = owners.WriteString(ring.Owner(key))
	}
	if got := owners.Sum64(); got != 0x8eb04e4c18c86492 {
		t.Errorf("digest of the owners %#x", got)
	}
	if got := xxhash.Sum64(fmt.Append(nil, locations(1))); got != 0xd488d0f756c16da0 {
		t.Errorf("digest of the Bloom locations %#x", got)
	}
}
