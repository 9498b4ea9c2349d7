package proxy

import (
	"cmp"
	"slices"

	"github.com/cairnproxy/cairn/cooperation"
	"github.com/cairnproxy/cairn/internal/fleet/topology"
)

// defaultSite is that of the nodes which name none.
const defaultSite = "default"

// atlas is the graph of sites as it was in one era of membership.
type atlas struct {
	era   uint64
	graph *topology.Graph
}

func (n *Node) ownSite() topology.Site { return topology.Site(cmp.Or(n.cfg.Site, defaultSite)) }

// graph returns this node's site, and those that have a living node to own their objects.
func (n *Node) graph() *topology.Graph {
	if n.fixedGraph != nil {
		return n.fixedGraph
	}
	era := n.rebalancer.era.Load()
	if known := n.atlas.Load(); known != nil && known.era == era {
		return known.graph
	}
	var sites, gateways []topology.Site
	var links []topology.Link
	for _, m := range n.fleet.Members() {
		site := topology.Site(m.Site)
		if m.Share > 0 || m.Name == n.Name() {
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
	n.atlas.Store(&atlas{era, graph})
	return graph
}

// ownersAt returns the first owners of key at a site that are not known to be down.
func (n *Node) ownersAt(site topology.Site, key uint64) (owners []string) {
	for node := range n.fleet.Ring(string(site)).Owners(key) {
		if !slices.Contains(n.peers.Down(), node) {
			if owners = append(owners, node); len(owners) == maxAvoided {
				break
			}
		}
	}
	return owners
}
