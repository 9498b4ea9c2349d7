// Package topology is the graph of a fleet's sites: who is linked to whom, and the
// shortest ways between them and to the origin. Every link is one hop, and the origin
// is one hop behind each gateway unless [Graph.WithOrigin] says otherwise.
package topology

import (
	"cmp"
	"iter"
	"slices"
	"sync"

	"github.com/cairnproxy/cairn/cooperation"
)

// Site is the name of a site.
type Site string

// Link joins two sites, both ways.
type Link struct{ A, B Site }

// Unreachable is the distance to a site to which there is no way.
const Unreachable = 1 << 20

// Graph is immutable. It works out each of its answers when first asked, and breaks ties
// by name, so nodes that know the same sites choose the same paths.
type Graph struct {
	sites    []Site // sorted
	index    map[Site]int
	links    []Link
	gateways []Site
	// originHops is the distance from a gateway to the origin.
	originHops int

	adjacent    [][]int
	neighbours  [][]Site
	from        []func() *reach
	fromOrigin  func() *reach
	betweenness func() []float64
	ring        func() *cooperation.Ring
}

// reach is the result of a breadth-first search.
type reach struct {
	distance []int32
	order    []Site // the nearest first
}

// New returns the graph of sites. It ignores links and gateways that name others. If that
// leaves no gateway, every site is one.
func New(sites []Site, links []Link, gateways []Site) *Graph {
	g := &Graph{sites: slices.Compact(slices.Sorted(slices.Values(sites))), index: map[Site]int{}, links: links, originHops: 1}
	for i, site := range g.sites {
		g.index[site] = i
		g.from = append(g.from, sync.OnceValue(func() *reach { return g.search([]Site{site}, 0) }))
	}
	g.adjacent, g.neighbours = make([][]int, len(g.sites)), make([][]Site, len(g.sites))
	for _, link := range links {
		if a, b := g.index[link.A], g.index[link.B]; g.Has(link.A) && g.Has(link.B) && a != b {
			g.adjacent[a], g.adjacent[b] = append(g.adjacent[a], b), append(g.adjacent[b], a)
		}
	}
	for i := range g.adjacent {
		slices.Sort(g.adjacent[i])
		g.adjacent[i] = slices.Compact(g.adjacent[i])
		for _, j := range g.adjacent[i] {
			g.neighbours[i] = append(g.neighbours[i], g.sites[j])
		}
	}
	g.gateways = slices.DeleteFunc(slices.Clone(gateways), func(s Site) bool { return !g.Has(s) })
	if len(g.gateways) == 0 {
		g.gateways = g.sites
	}
	g.fromOrigin = sync.OnceValue(func() *reach { return g.search(g.gateways, 1) })
	g.betweenness = sync.OnceValue(g.measureBetweenness)
	g.ring = sync.OnceValue(func() *cooperation.Ring {
		weights := map[string]float64{}
		for _, site := range g.sites {
			weights[string(site)] = 1
		}
		return cooperation.NewRing(weights)
	})
	return g
}

func (g *Graph) search(starts []Site, base int32) *reach {
	r := &reach{distance: slices.Repeat([]int32{Unreachable}, len(g.sites))}
	for _, site := range starts {
		if i := g.index[site]; r.distance[i] == Unreachable {
			r.distance[i], r.order = base, append(r.order, site)
		}
	}
	for next := 0; next < len(r.order); next++ {
		i := g.index[r.order[next]]
		for _, j := range g.adjacent[i] {
			if r.distance[j] == Unreachable {
				r.distance[j], r.order = r.distance[i]+1, append(r.order, g.sites[j])
			}
		}
	}
	return r
}

// WithOrigin returns the same sites and links, with the origin some hops behind other gateways,
// which must be sites of g. At 0 hops the origin is in each gateway's own site, as some papers
// have it. The two graphs share their paths, so one for each of many origins costs little.
func (g *Graph) WithOrigin(gateways []Site, hops int) *Graph {
	moved := *g
	moved.gateways, moved.originHops = gateways, hops
	moved.fromOrigin = sync.OnceValue(func() *reach { return g.search(gateways, int32(hops)) })
	return &moved
}

// Without returns the graph that is left when some sites fail.
func (g *Graph) Without(failed []Site) *Graph {
	if len(failed) == 0 {
		return g
	}
	left := New(slices.DeleteFunc(slices.Clone(g.sites), func(s Site) bool { return slices.Contains(failed, s) }), g.links, g.gateways)
	return left.WithOrigin(left.gateways, g.originHops)
}

// Sites returns the sites by name. The caller must not change this slice, or any other
// that a Graph returns.
func (g *Graph) Sites() []Site { return g.sites }

// Has reports whether a site is in the graph.
func (g *Graph) Has(site Site) bool {
	_, known := g.index[site]
	return known
}

// Neighbours returns the sites that are one hop from a site.
func (g *Graph) Neighbours(site Site) []Site {
	if i, known := g.index[site]; known {
		return g.neighbours[i]
	}
	return nil
}

// Around returns the other sites that a site can reach, the nearest first.
func (g *Graph) Around(site Site) []Site {
	if i, known := g.index[site]; known {
		return g.from[i]().order[1:]
	}
	return nil
}

// Distance returns the hops between two sites.
func (g *Graph) Distance(a, b Site) int {
	if i, known := g.index[a]; known {
		return g.distance(g.from[i](), b)
	}
	return Unreachable
}

// OriginHops returns the hops from a gateway to the origin.
func (g *Graph) OriginHops() int { return g.originHops }

// IsGateway reports whether a site reaches the origin through no other.
func (g *Graph) IsGateway(site Site) bool { return g.ToOrigin(site) == g.originHops }

// ToOrigin returns the hops from a site to the origin.
func (g *Graph) ToOrigin(site Site) int { return g.distance(g.fromOrigin(), site) }

func (g *Graph) distance(r *reach, to Site) int {
	if i, known := g.index[to]; known {
		return int(r.distance[i])
	}
	return Unreachable
}

// Toward returns the next site on a shortest way from one site to another, or "".
func (g *Graph) Toward(from, to Site) Site {
	if i, known := g.index[to]; known {
		return g.descend(g.from[i](), from)
	}
	return ""
}

// Uplink returns the next site toward the origin. It is "" for a gateway, and for a site
// that is cut off.
func (g *Graph) Uplink(site Site) Site { return g.descend(g.fromOrigin(), site) }

func (g *Graph) descend(r *reach, from Site) Site {
	if i, known := g.index[from]; known {
		for _, j := range g.adjacent[i] {
			if r.distance[j] < r.distance[i] {
				return g.sites[j]
			}
		}
	}
	return ""
}

// Gateways returns the gateways, the nearest to a site first.
func (g *Graph) Gateways(near Site) []Site {
	return slices.SortedFunc(slices.Values(g.gateways), func(a, b Site) int {
		return cmp.Or(cmp.Compare(g.Distance(near, a), g.Distance(near, b)), cmp.Compare(a, b))
	})
}

// Owner returns the site that key falls to on a ring of all sites.
func (g *Graph) Owner(key uint64) Site { return Site(g.ring().Owner(key)) }

// Betweenness returns the share of the shortest paths between other sites that pass
// through a site, from 0 to 1.
func (g *Graph) Betweenness(site Site) float64 {
	if i, known := g.index[site]; known {
		return g.betweenness()[i]
	}
	return 0
}

// measureBetweenness is Brandes's algorithm (2001). From each site it counts the shortest paths
// outward, and then sums inward how much the sites beyond depend on each.
func (g *Graph) measureBetweenness() []float64 {
	shares := make([]float64, len(g.sites))
	orderedPairs := float64(max((len(g.sites)-1)*(len(g.sites)-2), 1))
	for source := range g.sites {
		r := g.from[source]()
		paths, dependency := make([]float64, len(g.sites)), make([]float64, len(g.sites))
		paths[source] = 1
		for _, site := range r.order {
			for i := range g.nearer(r, g.index[site]) {
				paths[g.index[site]] += paths[i]
			}
		}
		for _, site := range slices.Backward(r.order[1:]) {
			j := g.index[site]
			for i := range g.nearer(r, j) {
				dependency[i] += paths[i] / paths[j] * (1 + dependency[j])
			}
			shares[j] += dependency[j] / orderedPairs
		}
	}
	return shares
}

// nearer yields the neighbours of a site that are a hop nearer to where a search began.
func (g *Graph) nearer(r *reach, site int) iter.Seq[int] {
	return func(yield func(int) bool) {
		for _, i := range g.adjacent[site] {
			if r.distance[i] < r.distance[site] && !yield(i) {
				return
			}
		}
	}
}
