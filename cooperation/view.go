package cooperation

import (
	"cmp"
	"iter"
	"maps"
	"slices"
)

// view is the fleet as this node sees it at one moment. It is immutable.
type view struct {
	members  []Member            // by name, with this node and those that are gone
	sites    map[string]*site    // of the living members
	replicas map[string]*replica // of the other living members
}

// site is the ring of some members.
type site struct {
	weights map[string]float64
	ring    *Ring
	shares  map[string]float64
}

// next returns the view of members, reusing what still holds of v.
func (v *view) next(self string, members []Member) *view {
	next := &view{members: members, sites: map[string]*site{}, replicas: map[string]*replica{}}
	for _, m := range members {
		if m.Status != Alive {
			continue
		}
		if next.sites[m.Site] == nil {
			next.sites[m.Site] = &site{weights: map[string]float64{}}
		}
		if !m.Draining && !m.aside {
			next.sites[m.Site].weights[m.Name] = m.Weight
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
	for name, s := range next.sites {
		if was := v.sites[name]; was != nil && maps.Equal(was.weights, s.weights) {
			*s = *was
		} else {
			s.ring = NewRing(s.weights)
			s.shares = s.ring.Shares()
		}
	}
	return next
}

func (v *view) ring(site string) *Ring {
	if s := v.sites[site]; s != nil {
		return s.ring
	}
	return new(Ring)
}

func (v *view) member(name string) (Member, bool) {
	i, found := slices.BinarySearchFunc(v.members, name, func(m Member, name string) int { return cmp.Compare(m.Name, name) })
	if !found {
		return Member{}, false
	}
	return v.members[i], true
}

// Self returns this node's name.
func (f *Fleet) Self() string { return f.cfg.Name }

// Ring returns the ring of a site as it is now. It is empty if no living member of
// the site has any weight.
func (f *Fleet) Ring(site string) *Ring { return f.view.Load().ring(site) }

// Owner is [Ring.Owner] in this node's site.
func (f *Fleet) Owner(key uint64) string { return f.Ring(f.cfg.Site).Owner(key) }

// Owners is [Ring.Owners] in this node's site.
func (f *Fleet) Owners(key uint64) iter.Seq[string] { return f.Ring(f.cfg.Site).Owners(key) }

// Member returns the member of this name, without its Share.
func (f *Fleet) Member(name string) (Member, bool) { return f.view.Load().member(name) }

// Members returns every known member by name, this node among them. One that
// has left stays listed for ten minutes, and one that has failed for an hour.
func (f *Fleet) Members() []Member {
	v := f.view.Load()
	members := slices.Clone(v.members)
	for i := range members {
		if s := v.sites[members[i].Site]; s != nil {
			members[i].Share = s.shares[members[i].Name]
		}
	}
	return members
}
