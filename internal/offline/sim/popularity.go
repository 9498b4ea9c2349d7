package sim

import (
	"cmp"
	"maps"
	"slices"
)

// Ranking is a way to order objects by popularity.
type Ranking uint8

// The rankings.
const (
	// Unranked asks for no groups, which saves a tally for each object.
	Unranked Ranking = iota
	// ByNumber suits [Zipf], whose object 0 has rank 1.
	ByNumber
	// ByRequests suits a trace. It ranks the objects by their requests after the warm-up.
	ByRequests
)

// Group is the objects of some consecutive ranks, and what their requests have cost.
type Group struct {
	FirstRank, LastRank int64 // from 1
	Tally
}

// groupByPopularity cuts the objects into groups that each draw about a tenth of the requests, as
// Shimizu and Jibiki do. There are fewer than ten if one object draws much more than that.
func groupByPopularity(byObject map[uint64]Tally, ranking Ranking) (groups []Group) {
	objects := slices.Sorted(maps.Keys(byObject))
	if ranking == ByRequests {
		slices.SortStableFunc(objects, func(a, b uint64) int { return cmp.Compare(byObject[b].Requests, byObject[a].Requests) })
	}
	var total int64
	for _, t := range byObject {
		total += t.Requests
	}

	var earlier, lastRank int64
	lastTenth := int64(-1)
	for i, object := range objects {
		t := byObject[object]
		// An object belongs to the tenth in which the middle of its requests falls.
		tenth := 5 * (2*earlier + t.Requests) / total
		if tenth != lastTenth {
			groups = append(groups, Group{FirstRank: lastRank + 1})
		}
		earlier, lastTenth, lastRank = earlier+t.Requests, tenth, int64(i)+1
		if ranking == ByNumber {
			lastRank = int64(object) + 1
		}
		group := &groups[len(groups)-1]
		group.LastRank, group.Tally = lastRank, group.plus(t)
	}
	return groups
}
