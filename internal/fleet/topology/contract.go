package topology

import (
	"fmt"
	"slices"
)

// Contract returns the map less count sites that have exactly two neighbours, which it links to
// each other instead. It takes them in the map's order. It passes over a site whose neighbours are
// linked already, so every site that is left has as many neighbours as before.
func (m Map) Contract(count int) (Map, error) {
	neighbours := map[Site][]Site{}
	g := New(m.Sites, m.Links, nil)
	for _, site := range m.Sites {
		neighbours[site] = slices.Clone(g.Neighbours(site))
	}

	left, removed := Map{Format: m.Format, Labels: m.Labels}, 0
	for _, site := range m.Sites {
		ends := neighbours[site]
		if removed == count || len(ends) != 2 || slices.Contains(neighbours[ends[0]], ends[1]) {
			left.Sites = append(left.Sites, site)
			continue
		}
		for i, end := range ends {
			neighbours[end][slices.Index(neighbours[end], site)] = ends[1-i]
		}
		removed++
	}
	if removed < count {
		return Map{}, fmt.Errorf("only %d of its sites can be contracted, not %d", removed, count)
	}
	for _, site := range left.Sites {
		for _, neighbour := range neighbours[site] {
			if site < neighbour {
				left.Links = append(left.Links, Link{site, neighbour})
			}
		}
	}
	return left, nil
}
