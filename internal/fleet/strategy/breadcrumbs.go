package strategy

import (
	"time"

	"github.com/cairnproxy/cairn/internal/base/recent"
)

// breadcrumbs follows the way that an object last went. The plain scheme leaves the path at the
// first site that has a trail, and comes back only if the trail is cold. The multiple scheme
// follows the trail from every site on the path, and goes on to the first that holds the object.
type breadcrumbs struct {
	multiple bool
	trails   *recent.Table[uint64, Site] // the neighbour that each object was last passed to
	seen     seenHunts
}

func newBreadcrumbs(multiple bool) *breadcrumbs {
	return &breadcrumbs{multiple: multiple, trails: recent.New[uint64, Site](tableSize, tableLifetime)}
}

func (s *breadcrumbs) hunt(v *visit, h Hunt) []Site {
	isNew := s.seen.add(h.ID)
	if h.Phase == Branch && !isNew {
		return nil
	}
	if response := v.response(h); response != nil {
		return response
	}
	trail := s.trail(v, h)
	switch {
	case h.Phase == Branch:
		return v.scout.Hunt(trail...)
	case s.multiple:
		return v.huntUpstream(h, trail)
	case trail != nil && !h.Forked:
		h.Forked = true
		if found := v.scout.Hunt(trail...); found != nil {
			return found
		}
	}
	return v.huntUpstream(h, nil)
}

// trail returns the leg along the site's breadcrumb, unless the hunt has come from there or is
// about to go there.
func (s *breadcrumbs) trail(v *visit, h Hunt) []Leg[Hunt] {
	to := s.trails.Get(h.Key, v.now())
	if to == "" || to == h.From || (h.Phase != Branch && to == v.graph.Uplink(v.self)) {
		return nil
	}
	return []Leg[Hunt]{v.huntLeg(to, h, Branch)}
}

// cached ends the latest trail here, until the object is passed on.
func (s *breadcrumbs) cached(v *visit) []Site {
	s.trails.Delete(v.in.Key)
	return nil
}

func (s *breadcrumbs) forwarded(key uint64, to Site, now time.Time) { s.trails.Set(key, to, now) }
