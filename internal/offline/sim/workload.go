package sim

import (
	"encoding/binary"
	"iter"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/cespare/xxhash/v2"
)

// Zipf yields requests for objects numbered from 0 without end. The chance of each falls
// with its rank to the power of exponent, which may be 1 or less.
func Zipf(objects int, exponent float64, seed uint64) iter.Seq[uint64] {
	return func(yield func(uint64) bool) {
		cumulative, total := make([]float64, objects), 0.0
		for i := range cumulative {
			total += math.Pow(float64(i+1), -exponent)
			cumulative[i] = total
		}
		for random := rand.New(rand.NewPCG(seed, 1)); ; {
			if rank, _ := slices.BinarySearch(cumulative, random.Float64()*total); !yield(uint64(rank)) {
				return
			}
		}
	}
}

// Run has the objects asked for in turn, each at a site chosen at random, and returns the
// tally of those after the warm-up. The seed also decides where they fall on a ring.
func Run(opts Options, objects iter.Seq[uint64], warmUp int64) Tally {
	n, sites := New(opts), opts.Graph.Sites()
	random := rand.New(rand.NewPCG(opts.Strategy.Seed, 2))
	var name [16]byte
	binary.LittleEndian.PutUint64(name[:], opts.Strategy.Seed)
	for object := range objects {
		binary.LittleEndian.PutUint64(name[8:], object)
		n.Request(sites[random.IntN(len(sites))], xxhash.Sum64(name[:]))
		warmUp--
		if warmUp == 0 {
			n.Tally = Tally{}
		}
	}
	return n.Tally
}
