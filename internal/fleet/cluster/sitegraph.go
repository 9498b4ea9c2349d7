package cluster

import (
	"slices"

	"github.com/cairnproxy/cairn/cooperation"
	"github.com/cairnproxy/cairn/internal/fleet/topology"
)

// MaxOwnersTried is how many owners of a site may fail a request before it goes on without them.
const MaxOwnersTried = 2

// siteGraph is the graph of sites as it was in one generation of membership.
type siteGraph struct {
	generation uint64
	*topology.Graph
}

// Graph returns this node's site, and the sites that have a living node to own their objects.
func (c *Cluster) Graph() *topology.Graph {
	if c.opts.FixedGraph != nil {
		return c.opts.FixedGraph
	}
	generation := c.Generation()
	if known := c.graph.Load(); known != nil && known.generation == generation {
		return known.Graph
	}
	var sites, gateways []topology.Site
	var links []topology.Link
	for _, m := range c.fleet.Members() {
		site := topology.Site(m.Site)
		if m.Share > 0 || m.Name == c.Name() {
			sites = append(sites, site)
		}
		if m.Status != cooperation.Alive {
			continue
		}
		if m.Gateway {
			gateways = append(gateways, site)
		}
		for _, other := range m.Links {
			links = append(links, topology.Link{A: site, B: topology.Site(other)})
		}
	}
	graph := topology.New(sites, links, slices.Compact(slices.Sorted(slices.Values(gateways))))
	c.graph.Store(&siteGraph{generation, graph})
	return graph
}

// Owners returns the first owners of key at a site that are not known to be down.
func (c *Cluster) Owners(site topology.Site, key uint64) (owners []string) {
	for node := range c.fleet.Ring(string(site)).Owners(key) {
		if !c.IsDown(node) {
			owners = append(owners, node)
		}
		if len(owners) == MaxOwnersTried {
			break
		}
	}
	return owners
}
