package cooperation

import (
	"cmp"
	"iter"
	"slices"
)

// Holder is a node that may hold an object, and the reason to think so.
type Holder struct {
	Node string
	By   Evidence
}

// Evidence is how a node came to know of a copy.
type Evidence uint8

// The kinds of evidence.
const (
	BySummary Evidence = iota + 1 // the holder's Bloom filter, which can err
	ByHint                        // a cache-route hint from the holder
)

// Holders yields the other nodes of this site that are said to hold key. A hint comes
// first. Summaries follow in ring order, since the node next on the ring is the one
// that owned key before.
func (f *Fleet) Holders(key uint64) iter.Seq[Holder] {
	return func(yield func(Holder) bool) {
		v := f.view.Load()
		if len(v.replicas) == 0 {
			return
		}
		hinted := f.routes.Get(key, f.cfg.Now())
		if v.replicas[hinted] != nil && !yield(Holder{hinted, ByHint}) {
			return
		}

		var matches []string
		at := locations(key)
		for _, m := range v.members {
			if r := v.replicas[m.Name]; r != nil && m.Site == f.cfg.Site && m.Name != hinted && r.mayHold(at) {
				matches = append(matches, m.Name)
			}
		}
		if len(matches) > 1 {
			order := slices.Collect(v.ring(f.cfg.Site).Owners(key))
			// Nodes that are off the ring sort first: a draining one has the latest copy.
			slices.SortStableFunc(matches, func(a, b string) int { return cmp.Compare(slices.Index(order, a), slices.Index(order, b)) })
		}
		for _, name := range matches {
			if !yield(Holder{name, BySummary}) {
				return
			}
		}
	}
}

// MayHold reports whether the summary of another member, in any site, has key.
func (f *Fleet) MayHold(member string, key uint64) bool {
	r := f.view.Load().replicas[member]
	return r != nil && r.mayHold(locations(key))
}

// Missed records that a holder did not have key after all.
func (f *Fleet) Missed(key uint64, holder Holder) {
	if f.routes.Get(key, f.cfg.Now()) == holder.Node {
		f.routes.Delete(key)
	}
}
