package strategy

import (
	"github.com/cairnproxy/cairn/cooperation"
	"github.com/cairnproxy/cairn/eviction"
	"github.com/cairnproxy/cairn/internal/fleet/topology"
)

func isNeighbourhood(s cooperation.Strategy) bool {
	return s == cooperation.Middle || s == cooperation.ClientSide || s == cooperation.ServerSide || s == cooperation.AllCopy
}

// PolicyOf returns the evictor with which a strategy was published.
func PolicyOf(s cooperation.Strategy) eviction.Policy {
	switch {
	case s == cooperation.Nearest:
		return eviction.CostValue
	case isNeighbourhood(s):
		return eviction.CostValueClassic
	}
	return eviction.LRU
}

// Readers returns the sites that need a site's summary.
func Readers(s cooperation.Strategy, g *topology.Graph, site Site) []Site {
	switch {
	case s == cooperation.Nearest:
		return g.Around(site)
	case isNeighbourhood(s):
		return g.Neighbours(site)
	}
	return nil
}
