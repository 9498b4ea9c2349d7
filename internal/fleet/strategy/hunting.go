package strategy

import (
	"math/rand/v2"
	"slices"
	"sync/atomic"
	"time"

	"github.com/cairnproxy/cairn/cooperation"
	"github.com/cairnproxy/cairn/internal/base/recent"
)

// theOrigin stands among a hunt's findings if it has reached a gateway in vain.
const theOrigin Site = ""

// hunting is Local Tree Hunting, by Shimizu and Jibiki, and its baselines. Each has four
// phases: a hunt is the request, what it finds are the responses, an interest acknowledges
// the closest, and the download leaves a copy at every site on the way.
type hunting struct {
	kind   cooperation.Strategy
	notify cooperation.Notify
	// history has the objects that have been cached here, each with the neighbours that it
	// has been passed to since it last was. notified has the neighbours that have told of a
	// copy. In both the latest is last.
	history, notified *recent.Table[uint64, []Site]
	seen              [4096]atomic.Uint64 // IDs of hunts; each has two slots
}

func newHunting(kind cooperation.Strategy, notify cooperation.Notify) *hunting {
	if kind != cooperation.LTHS && kind != cooperation.LTHM {
		notify = cooperation.NotifyNone
	}
	return &hunting{
		kind: kind, notify: notify,
		history:  recent.New[uint64, []Site](tableSize, tableLifetime),
		notified: recent.New[uint64, []Site](tableSize, tableLifetime),
	}
}

func (s *hunting) find(v *visit) Data {
	if !v.atAsker() {
		return v.climb()
	}
	start := Hunt{ID: rand.Uint64(), Key: v.in.Key}
	var found []Site
	if s.kind == cooperation.Flooding {
		start.Phase, found = Branch, []Site{theOrigin}
	}
	// Holders come first, so that one of them wins a tie with the origin.
	found = append(s.hunt(v, start), found...)
	v.in.Acknowledges = true
	if len(found) == 0 {
		return v.climb()
	}

	distance := func(site Site) int {
		if site == theOrigin {
			return 2*v.graph.ToOrigin(v.self) + 1
		}
		return 2 * v.graph.Distance(v.self, site)
	}
	slices.Sort(found)
	closest := slices.MinFunc(found, func(a, b Site) int { return distance(a) - distance(b) })
	if closest != theOrigin {
		if data, ok := v.approach(probeFor(closest, v.in)); ok {
			return data
		}
	}
	return v.climb()
}

func (s *hunting) decide(v *visit, data Data) Decision {
	// The site has a new parent in the object's tree, and so far no children.
	s.history.Set(v.in.Key, []Site{}, v.now())
	decision := keepIf(true, data)
	if s.notify == cooperation.NotifyAll || (s.notify == cooperation.NotifyRequester && v.atAsker()) {
		decision.Notify = v.graph.Neighbours(v.self)
	}
	return decision
}

func (s *hunting) hunt(v *visit, h Hunt) []Site {
	again, holds := s.hasSeen(h.ID), h.From != "" && v.scout.Holds()
	switch {
	case !v.mayGoOn(h.Hops), h.Phase == Branch && again, h.Phase == ShortCut && !holds:
		return nil
	case h.Phase == Branch && holds:
		return []Site{v.self}
	case h.Phase == Branch:
		return v.scout.Hunt(s.branches(v, h, "")...)
	case holds:
		// This is the default response node.
		if s.kind == cooperation.LTHS || (s.kind == cooperation.LTHM && !h.Forked) {
			return append(v.scout.Hunt(s.branches(v, h, "")...), v.self)
		}
		return []Site{v.self}
	}
	if found := s.cutShort(v, h); found != nil {
		return found
	}
	return s.huntOnPath(v, h)
}

// cutShort tries the neighbours that have told of a copy. They do not tell of its eviction.
func (s *hunting) cutShort(v *visit, h Hunt) []Site {
	h.Forked = false // the neighbour becomes the fork
	for _, site := range slices.Backward(s.notified.Get(h.Key, v.now())) {
		if site != h.From {
			if found := v.scout.Hunt(v.huntLeg(site, h, ShortCut)); found != nil {
				return found
			}
		}
		s.notified.Update(h.Key, v.now(), func(sites []Site) []Site { return without(sites, site) })
	}
	return nil
}

// huntOnPath goes on toward the origin from a site that does not hold the object, and
// forks there if the strategy says so.
func (s *hunting) huntOnPath(v *visit, h Hunt) []Site {
	next := v.graph.Uplink(v.self)
	var legs []Leg[Hunt]
	if s.kind == cooperation.MultiBreadcrumbs || (s.kind != cooperation.LTHS && !h.Forked) {
		legs = s.branches(v, h, next)
		h.Forked = h.Forked || legs != nil || (s.kind == cooperation.LTHM && s.history.Get(h.Key, v.now()) != nil)
	}
	if s.kind == cooperation.Breadcrumbs && legs != nil { // it leaves the path for the trail
		if found := v.scout.Hunt(legs...); found != nil {
			return found
		}
		legs = nil
	}
	if next == "" {
		return append(v.scout.Hunt(legs...), theOrigin)
	}
	return v.scout.Hunt(append(legs, v.huntLeg(next, h, OnPath))...)
}

// branches returns the legs of a branch-cast, but for one to except.
func (s *hunting) branches(v *visit, h Hunt, except Site) (legs []Leg[Hunt]) {
	sites := v.graph.Neighbours(v.self)
	if s.kind != cooperation.Flooding {
		sites = s.history.Get(h.Key, v.now())
	}
	if s.kind == cooperation.Breadcrumbs || s.kind == cooperation.MultiBreadcrumbs {
		sites = sites[max(len(sites)-1, 0):]
	}
	for _, site := range sites {
		if site != h.From && site != except {
			legs = append(slices.Grow(legs, len(sites)-len(legs)), v.huntLeg(site, h, Branch))
		}
	}
	return legs
}

func (v *visit) huntLeg(to Site, h Hunt, phase Phase) Leg[Hunt] {
	h.From, h.Hops, h.Phase = v.self, h.Hops+1, phase
	return Leg[Hunt]{to, 1, h}
}

func (s *hunting) hasSeen(id uint64) bool {
	const size = uint64(len(s.seen))
	first, second := s.seen[id%size].Swap(id), s.seen[(id>>32)%size].Swap(id)
	return first == id || (second == id && id%size != (id>>32)%size)
}

func (s *hunting) remember(in Interest, now time.Time) {
	if s.kind != cooperation.Flooding {
		s.history.Update(in.Key, now, moveToEnd(in.From))
	}
}

func moveToEnd(site Site) func([]Site) []Site {
	return func(sites []Site) []Site { return append(without(sites, site), site) }
}

// without makes a new list, as others may be reading the old.
func without(sites []Site, site Site) []Site {
	return slices.DeleteFunc(slices.Clone(sites), func(s Site) bool { return s == site })
}
