package sim

import (
	"iter"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/cairnproxy/cairn/internal/fleet/topology"
)

// Workload is the requests of a run.
type Workload struct {
	Objects iter.Seq[uint64]
	// Requests is how many to take from Objects. The first WarmUp of them, which must be fewer, are
	// not counted.
	Requests, WarmUp int64
	// Edge has the sites that have clients, each as likely to ask as another. Nil means all sites.
	Edge []topology.Site
	// Ranking is how to order the objects for [Result.Groups].
	Ranking Ranking
}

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
