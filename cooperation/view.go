package cooperation

import (
	"cmp"
	"iter"
	"maps"
	"slices"
)

// view is the fleet as this node sees it at one moment. It is immutable.
type view struct {
	members  []Member // by name, with this node and those that are gone
	weights  map[string]float64
	ring     *Ring
	shares   map[string]float64
	replicas map[string]*replica // of the other living members
}

// next returns the view of members, reusing what still holds of v.
func (v *view) next(self string, members []Member) *view {
	next := &view{members: members, weights: map[string]float64{}, replicas: map[string]*replica{}}
	for _, m := range members {
		if m.Status != Alive {
			continue
		}
		if !m.Draining {
			next.weights[m.Name] = m.Weight
		}
		if m.Name == self {
			continue
		}
		r := v.replicas[m.Name]
		if r == nil || r.epoch != m.epoch {
			r = &replica{epoch: m.epoch}
		}
		// Ownership is about to move, which is when summaries are needed.
		r.markBehind()
		next.replicas[m.Name] = r
	}
	next.ring, next.shares = v.ring, v.shares
	if v.ring == nil || !maps.Equal(v.weights, next.weights) {
		next.ring = NewRing(next.weights)
		next.shares = next.ring.Shares()
	}
	return next
}

func (v *view) member(name string) (Member, bool) {
	i, found := slices.BinarySearchFunc(v.members, name, func(m Member, name string) int { return cmp.Compare(m.Name, name) })
	if !found {
		return Member{}, false
	}
	return v.members[i], true
}

// Self implements [Knowledge].
func (f *Fleet) Self() string { return f.cfg.Name }

// Owner returns the owner of key, or "" if no member has any weight.
func (f *Fleet) Owner(key uint64) string { return f.view.Load().ring.Owner(key) }

// Owners implements [Knowledge].
func (f *Fleet) Owners(key uint64) iter.Seq[string] { return f.view.Load().ring.Owners(key) }

// Holders implements [Knowledge]. A hint comes first. Summaries follow in ring
// order, since the node next on the ring is the one that owned key before.
func (f *Fleet) Holders(key uint64) iter.Seq[Holder] {
	return func(yield func(Holder) bool) {
		v := f.view.Load()
		if len(v.replicas) == 0 {
			return
		}
		hinted, _ := f.routes.holder(key, f.cfg.Now())
		if v.replicas[hinted] != nil && !yield(Holder{hinted, ByHint}) {
			return
		}

		var matches []string
		at := locations(key)
		for name, r := range v.replicas {
			if name != hinted && r.mayHold(at) {
				matches = append(matches, name)
			}
		}
		if len(matches) > 1 {
			order := slices.Collect(v.ring.Owners(key))
			// Nodes that are off the ring sort first: a draining one has the latest copy.
			slices.SortFunc(matches, func(a, b string) int {
				return cmp.Or(cmp.Compare(slices.Index(order, a), slices.Index(order, b)), cmp.Compare(a, b))
			})
		}
		for _, name := range matches {
			if !yield(Holder{name, BySummary}) {
				return
			}
		}
	}
}

// Missed records that a holder did not have key after all.
func (f *Fleet) Missed(key uint64, holder Holder) { f.routes.forget(key, holder.Node) }

// Member returns the member of this name, without its Share.
func (f *Fleet) Member(name string) (Member, bool) { return f.view.Load().member(name) }

// Members returns every known member by name, this node among them. One that
// has left stays listed for ten minutes, and one that has failed for an hour.
func (f *Fleet) Members() []Member {
	v := f.view.Load()
	members := slices.Clone(v.members)
	for i := range members {
		members[i].Share = v.shares[members[i].Name]
	}
	return members
}
