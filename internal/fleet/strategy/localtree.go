package strategy

import (
	"slices"
	"time"

	"github.com/cairnproxy/cairn/cooperation"
	"github.com/cairnproxy/cairn/internal/base/recent"
)

// localTree is Local Tree Hunting. One site on the path is the fork, and branch-casts the hunt
// along every way that it has ever sent the object. A site that holds the object responds, and one
// that has evicted it passes the hunt on by its own history.
type localTree struct {
	// forksEarly makes it LTH(M), whose fork is the first site that has ever cached the object.
	// That of LTH(S) is the first that holds it now, or else the gateway.
	forksEarly bool
	notify     cooperation.Notify
	// history has the objects that have been cached here, each with the neighbours that it has been
	// passed to. Neither evicting an object nor caching it again clears that.
	history *recent.Table[uint64, []Site]
	// notified has the neighbours that have told of a copy, the latest last.
	notified *recent.Table[uint64, []Site]
	cast     seenHunts // the hunts that this site has branch-cast
}

func newLocalTree(forksEarly bool, notify cooperation.Notify) *localTree {
	return &localTree{
		forksEarly: forksEarly, notify: notify,
		history:  recent.New[uint64, []Site](tableSize, tableLifetime),
		notified: recent.New[uint64, []Site](tableSize, tableLifetime),
	}
}

func (s *localTree) hunt(v *visit, h Hunt) []Site {
	response := v.response(h)
	switch {
	case h.Phase == Branch && response == nil:
		return v.scout.Hunt(s.branchCast(v, h)...)
	case h.Phase == ShortCut && response == nil:
		return nil
	case response != nil && (h.Phase == Branch || h.Forked):
		return response
	case response != nil:
		return append(v.scout.Hunt(s.branchCast(v, h)...), response...)
	}
	if found := s.cutShort(v, h); found != nil {
		return found
	}
	var branches []Leg[Hunt]
	if !h.Forked && s.forksWithoutCopy(v, h.Key) {
		h.Forked = true
		branches = s.branchCast(v, h)
	}
	return v.huntUpstream(h, branches)
}

// forksWithoutCopy reports whether a site on the path is the fork though it lacks the object. The
// gateway stands for the paper's server, which is the default response node when no cache is.
func (s *localTree) forksWithoutCopy(v *visit, key uint64) bool {
	return v.graph.Uplink(v.self) == "" || (s.forksEarly && s.history.Get(key, v.now()) != nil)
}

// branchCast returns a leg for each way in the site's history, once for each hunt. A fork includes
// the way that the hunt came by, since the copies nearest to the asker branch off from that one.
func (s *localTree) branchCast(v *visit, h Hunt) []Leg[Hunt] {
	if !s.cast.add(h.ID) {
		return nil
	}
	return v.branches(h, s.history.Get(h.Key, v.now()))
}

// cutShort tries the neighbours that have told of a copy. They do not tell of its eviction.
func (s *localTree) cutShort(v *visit, h Hunt) []Site {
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

func (s *localTree) cached(v *visit) []Site {
	s.history.Update(v.in.Key, v.now(), func(sites []Site) []Site {
		if sites == nil {
			return []Site{} // cached, and passed to none so far
		}
		return sites
	})
	if s.notify == cooperation.NotifyAll || (s.notify == cooperation.NotifyRequester && v.atAsker()) {
		return v.graph.Neighbours(v.self)
	}
	return nil
}

func (s *localTree) forwarded(key uint64, to Site, now time.Time) {
	s.history.Update(key, now, moveToEnd(to))
}

func moveToEnd(site Site) func([]Site) []Site {
	return func(sites []Site) []Site {
		if len(sites) > 0 && sites[len(sites)-1] == site {
			return sites
		}
		return append(without(sites, site), site)
	}
}

// without returns sites less one of them. It makes a new list, as other goroutines may be reading the old.
func without(sites []Site, site Site) []Site {
	return slices.DeleteFunc(slices.Clone(sites), func(s Site) bool { return s == site })
}
