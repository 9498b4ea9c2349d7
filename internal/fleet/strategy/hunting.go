package strategy

import (
	"math/rand/v2"
	"slices"
	"sync/atomic"
	"time"
)

// theOrigin stands among a hunt's findings if it has reached a gateway that lacks the object.
const theOrigin Site = ""

// hunting is the access protocol of Shimizu and Jibiki, which Local Tree Hunting and its
// baselines share. It has four phases: a hunt is the request, what it finds are the responses,
// an interest acknowledges the closest, and the download leaves a copy at every site on the way.
type hunting struct{ hunter }

// hunter decides where a hunt goes.
type hunter interface {
	// hunt takes a hunt on from this site, and returns the sites that respond.
	hunt(v *visit, h Hunt) []Site
	// cached records that the site keeps the object, and returns the neighbours to tell of it.
	cached(v *visit) (notify []Site)
	// forwarded records that the site has passed an object to a neighbour.
	forwarded(key uint64, to Site, now time.Time)
}

func (s hunting) find(v *visit) Data {
	if !v.atAsker() || v.hostsOrigin() {
		return v.climb()
	}
	found := s.hunt(v, Hunt{ID: rand.Uint64(), Key: v.in.Key})
	v.in.Acknowledges = true
	if closest := v.closest(found); closest != theOrigin {
		if data, ok := v.approach(probeFor(closest, v.in)); ok {
			return data
		}
	}
	return v.climb()
}

// closest chooses among the responses. A holder wins a tie with the origin, and holders are
// taken by name, so that the order in which they respond does not matter.
func (v *visit) closest(found []Site) Site {
	closest, least := theOrigin, offPath
	if slices.Contains(found, theOrigin) {
		least = v.graph.ToOrigin(v.self) + 1
	}
	slices.Sort(found)
	for _, site := range found {
		if hops := v.graph.Distance(v.self, site); site != theOrigin && hops < least {
			closest, least = site, hops
		}
	}
	return closest
}

func (s hunting) decide(v *visit, data Data) Decision {
	decision := keepIf(true, data)
	decision.Notify = s.cached(v)
	return decision
}

// response returns what the site answers to a hunt, or nil if it lacks the object.
func (v *visit) response(h Hunt) []Site {
	switch {
	case v.hostsOrigin():
		return []Site{theOrigin}
	case h.From != "" && v.scout.Holds():
		return []Site{v.self}
	}
	return nil
}

// huntUpstream sends some branches, and with them the hunt itself toward the origin.
func (v *visit) huntUpstream(h Hunt, branches []Leg[Hunt]) []Site {
	next := v.graph.Uplink(v.self)
	if next == "" {
		return append(v.scout.Hunt(branches...), theOrigin)
	}
	return v.scout.Hunt(append(branches, v.huntLeg(next, h, OnPath))...)
}

// branches returns the legs of a branch-cast to sites. A branch never turns straight back.
func (v *visit) branches(h Hunt, sites []Site) (legs []Leg[Hunt]) {
	for _, site := range sites {
		if h.Phase != Branch || site != h.From {
			legs = append(slices.Grow(legs, len(sites)-len(legs)), v.huntLeg(site, h, Branch))
		}
	}
	return legs
}

func (v *visit) huntLeg(to Site, h Hunt, phase Phase) Leg[Hunt] {
	h.From, h.Hops, h.Phase = v.self, h.Hops+1, phase
	return Leg[Hunt]{to, 1, h}
}

// seenHunts has the IDs of recent hunts, so that one which comes round in a circle stops. Each
// ID has two slots, and is forgotten only when others have taken both.
type seenHunts [4096]atomic.Uint64

// add reports whether id is new.
func (s *seenHunts) add(id uint64) bool {
	const size = uint64(len(s))
	first, second := s[id%size].Swap(id), s[(id>>32)%size].Swap(id)
	return first != id && (second != id || id%size == (id>>32)%size)
}
