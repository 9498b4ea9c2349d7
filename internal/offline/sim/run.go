package sim

import (
	"encoding/binary"
	"math/rand/v2"

	"github.com/cespare/xxhash/v2"
)

// periods is the number of parts into which a run is cut, to show whether it is steady.
const periods = 10

// Result is what the requests after the warm-up have cost, in all and broken down.
type Result struct {
	Tally
	Sites   Loads
	Periods []Tally // ten of equal length, or one for each request if there are fewer
	Groups  []Group // by popularity; nil if the workload is [Unranked]
}

// Halves returns the tallies of the earlier and the later periods. They agree in a steady state.
func (r Result) Halves() (first, second Tally) {
	for _, period := range r.Periods[:len(r.Periods)/2] {
		first = first.plus(period)
	}
	return first, r.minus(first)
}

// Run has the objects asked for in turn, each at an edge site chosen at random. The seed also
// decides where the objects fall on a ring, and which origin has each.
func Run(opts Options, w Workload) Result {
	n, edge := New(opts), w.Edge
	if edge == nil {
		edge = opts.Graph.Sites()
	}
	random := rand.New(rand.NewPCG(opts.Strategy.Seed, 2))
	var name [16]byte
	binary.LittleEndian.PutUint64(name[:], opts.Strategy.Seed)

	counted := w.Requests - w.WarmUp
	result := Result{Periods: make([]Tally, min(periods, counted))}
	byObject := map[uint64]Tally{}
	position := -w.WarmUp // among the counted requests
	for object := range w.Objects {
		if position == 0 {
			n.resetTallies()
		}
		before := n.Tally
		binary.LittleEndian.PutUint64(name[8:], object)
		n.Request(edge[random.IntN(len(edge))], xxhash.Sum64(name[:]))
		if position >= 0 {
			cost, period := n.minus(before), &result.Periods[position*int64(len(result.Periods))/counted]
			*period = period.plus(cost)
			if w.Ranking != Unranked {
				byObject[object] = byObject[object].plus(cost)
			}
		}
		position++
		if position == counted {
			break
		}
	}

	result.Tally, result.Groups = n.Tally, groupByPopularity(byObject, w.Ranking)
	for _, site := range opts.Graph.Sites() {
		result.Sites = append(result.Sites, n.sites[site].load)
	}
	return result
}

func (n *Network) resetTallies() {
	n.Tally = Tally{}
	for name, s := range n.sites {
		s.load = Load{Site: name}
	}
}
