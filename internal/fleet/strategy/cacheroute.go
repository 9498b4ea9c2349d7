package strategy

import (
	"time"

	"github.com/cairnproxy/cairn/internal/base/recent"
)

// routeLifetime is the timeout of a route, for which the paper gives no figure.
const routeLifetime = 10 * time.Minute

// cacheRoute is the scheme of Arifuzzaman and others. Only the asking site stores, and only
// what came from the origin. The sites on the way remember where the copy is.
type cacheRoute struct{ routes *recent.Table[uint64, Site] }

func newCacheRoute() cacheRoute {
	return cacheRoute{recent.New[uint64, Site](tableSize, routeLifetime)}
}

// find explores, at most once for each interest, and then exploits.
func (s cacheRoute) find(v *visit) Data {
	if holder := s.routes.Get(v.in.Key, v.now()); holder != "" && !v.in.Explored {
		v.in.Explored = true
		if data, found := v.approach(probeFor(holder, v.in)); found {
			return data
		}
		s.routes.Delete(v.in.Key)
	}
	return v.climb()
}

func (s cacheRoute) decide(v *visit, data Data) Decision {
	holder := data.Source
	if data.FromOrigin {
		holder = v.in.Asker
	}
	if holder != v.self && v.graph.Distance(v.self, holder) <= v.graph.ToOrigin(v.self) {
		s.routes.Set(v.in.Key, holder, v.now())
	}
	return keepIf(data.FromOrigin && v.atAsker(), data)
}
