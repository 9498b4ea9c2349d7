package cooperation

import (
	"cmp"
	"iter"
	"maps"
	"math"
	"slices"

	"github.com/cespare/xxhash/v2"
)

const (
	// pointsPerWeight keeps the busiest of 50 equal nodes within a tenth of the mean.
	pointsPerWeight = 2048
)

// MaxWeight is the highest weight that a node can have.
const MaxWeight = 32

// Ring is a weighted consistent-hash ring. When a node joins or leaves, only the
// keys that it gains or loses change owner. A Ring is immutable.
type Ring struct {
	nodes  []string
	points []point // by position
}

type point struct {
	position uint32
	node     uint32 // index into nodes
}

// NewRing places nodes by name. A node's share of the keys follows its weight;
// one of weight 0 owns nothing.
func NewRing(weights map[string]float64) *Ring {
	r := &Ring{}
	for _, name := range slices.Sorted(maps.Keys(weights)) {
		if weight := weights[name]; weight > 0 {
			seed := xxhash.Sum64String(name)
			for i := range uint64(math.Ceil(min(weight, MaxWeight) * pointsPerWeight)) {
				r.points = append(r.points, point{position(seed + i*goldenRatio), uint32(len(r.nodes))})
			}
			r.nodes = append(r.nodes, name)
		}
	}
	sortByPosition(r.points)
	return r
}

// sortByPosition is a stable radix sort. Every node rebuilds its ring at each change
// of membership, and a comparison sort would take ten times as long.
func sortByPosition(points []point) {
	from, to := points, make([]point, len(points))
	for shift := 0; shift < 32; shift += 8 { // an even number of passes ends in points
		var next [257]int
		for _, p := range from {
			next[int(byte(p.position>>shift))+1]++
		}
		for digit := range 256 {
			next[digit+1] += next[digit]
		}
		for _, p := range from {
			digit := byte(p.position >> shift)
			to[next[digit]] = p
			next[digit]++
		}
		from, to = to, from
	}
}

// Owner returns the node that owns key, or "" if the ring is empty.
func (r *Ring) Owner(key uint64) string {
	if len(r.points) == 0 {
		return ""
	}
	return r.nodes[r.points[r.search(key)].node]
}

// Owners yields every node once: the owner of key, then the node that would own
// it if the owner were gone, and so on.
func (r *Ring) Owners(key uint64) iter.Seq[string] {
	return func(yield func(string) bool) {
		seen := make([]uint32, 0, 8)
		for i := r.search(key); len(seen) < len(r.nodes); i = (i + 1) % len(r.points) {
			if node := r.points[i].node; !slices.Contains(seen, node) {
				seen = append(seen, node)
				if !yield(r.nodes[node]) {
					return
				}
			}
		}
	}
}

// Shares returns the fraction of all keys that each node owns.
func (r *Ring) Shares() map[string]float64 {
	shares := make(map[string]float64, len(r.nodes))
	if len(r.nodes) == 1 {
		shares[r.nodes[0]] = 1
		return shares
	}
	for i, p := range r.points {
		before := r.points[(i+len(r.points)-1)%len(r.points)]
		shares[r.nodes[p.node]] += float64(p.position-before.position) / (1 << 32)
	}
	return shares
}

// search returns the index of the first point at or after key.
func (r *Ring) search(key uint64) int {
	i, _ := slices.BinarySearchFunc(r.points, position(key), func(p point, at uint32) int {
		return cmp.Compare(p.position, at)
	})
	if i == len(r.points) {
		return 0
	}
	return i
}

const goldenRatio = 0x9e3779b97f4a7c15

// position scatters x over the ring with the SplitMix64 finaliser. Every node of
// a fleet must agree on it, so it can never change.
func position(x uint64) uint32 {
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return uint32((x ^ x>>31) >> 32)
}
