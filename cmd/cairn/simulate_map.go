package main

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/dustin/go-humanize/english"

	"github.com/cairnproxy/cairn/internal/base/textfile"
	"github.com/cairnproxy/cairn/internal/fleet/topology"
)

// simulatedNetwork is the map, as the flags have cut it down and placed the origin and the clients.
type simulatedNetwork struct {
	source topology.Map
	graph  *topology.Graph
	edge   []topology.Site // those that have clients
}

func (c *simulateCommand) network(term *console) (simulatedNetwork, error) {
	m, err := c.readMap()
	if err != nil {
		return simulatedNetwork{}, err
	}
	if m, err = m.Contract(c.Contract); err != nil {
		return simulatedNetwork{}, fmt.Errorf("%s: %w", c.Topology, err)
	}
	network, err := c.layOut(term, m)
	switch {
	case err != nil && c.Contract > 0:
		return network, fmt.Errorf("%s: after --contract %d, %w", c.Topology, c.Contract, err)
	case err != nil:
		return network, fmt.Errorf("%s: %w", c.Topology, err)
	}
	return network, nil
}

func (c *simulateCommand) layOut(term *console, m topology.Map) (simulatedNetwork, error) {
	names := rejoinNames(c.Gateway)
	if len(names) == 0 {
		names = []string{string(m.DefaultGateway())}
	}
	graph, err := m.Graph(names)
	if err != nil {
		return simulatedNetwork{}, err
	}
	if warning := m.Warning(graph); warning != "" {
		fmt.Fprintf(term.err, "cairn: %s: warning: %s\n", quoteUnprintable(c.Topology), warning)
	}
	gateways := graph.Sites()
	if !c.Scatter || len(c.Gateway) > 0 {
		gateways = graph.Gateways(gateways[0])
	}
	edge, err := c.edgeSites(m, graph)
	return simulatedNetwork{m, graph.WithOrigin(gateways, c.OriginHops), edge}, err
}

func (c *simulateCommand) edgeSites(m topology.Map, graph *topology.Graph) ([]topology.Site, error) {
	edge, edgeErr := m.Find("edge site", rejoinNames(c.Edge))
	core, coreErr := m.Find("core site", rejoinNames(c.Core))
	if err := cmp.Or(edgeErr, coreErr); err != nil {
		return nil, err
	}
	sites := slices.DeleteFunc(slices.Clone(graph.Sites()), func(site topology.Site) bool {
		return slices.Contains(core, site) || (edge != nil && !slices.Contains(edge, site))
	})
	if len(sites) == 0 {
		return nil, errors.New("--edge or --core leaves no site with clients")
	}
	return sites, nil
}

// rejoinNames mends Rocketfuel's names, such as "Oslo,+Norway1", which a flag splits at the comma.
func rejoinNames(parts []string) (names []string) {
	for _, part := range parts {
		if strings.HasPrefix(part, "+") && len(names) > 0 {
			names[len(names)-1] += "," + part
		} else {
			names = append(names, part)
		}
	}
	return names
}

func (c *simulateCommand) readMap() (topology.Map, error) {
	m, isBuiltin, err := topology.Builtin(c.Topology, c.Seed)
	if err != nil {
		return m, usageError("--topology " + err.Error())
	}
	if isBuiltin {
		return m, nil
	}
	text, err := textfile.Read(c.Topology, 32<<20)
	if errors.Is(err, os.ErrNotExist) {
		err = fmt.Errorf("%w; --topology takes a file, or line:N, tree:N or random:N", err)
	}
	if err != nil {
		return m, err
	}
	m, err = topology.Parse(text)
	if err != nil {
		return m, fmt.Errorf("%s: %w", c.Topology, err)
	}
	return m, nil
}

// siteMap says what was simulated.
type siteMap struct {
	Format     string   `json:"format"`
	Sites      int      `json:"sites"`
	Links      int      `json:"links"`
	Gateways   []string `json:"gateways"`
	EdgeSites  int      `json:"edge_sites"`
	Origins    int      `json:"origins"`
	OriginHops int      `json:"origin_hops"`
}

func (c *simulateCommand) describe(network simulatedNetwork) siteMap {
	graph := network.graph
	m := siteMap{Format: cmp.Or(network.source.Format, "built-in"), Sites: len(graph.Sites()), EdgeSites: len(network.edge), Origins: 1, OriginHops: c.OriginHops}
	for _, site := range graph.Sites() {
		m.Links += len(graph.Neighbours(site))
		if graph.IsGateway(site) {
			m.Gateways = append(m.Gateways, quoteUnprintable(string(site)))
		}
	}
	m.Links /= 2 // each was counted at both ends
	if c.Scatter {
		m.Origins = len(m.Gateways)
	}
	return m
}

func (m siteMap) String() string {
	text := fmt.Sprintf("%s, %s (%s), with ", english.Plural(m.Sites, "site", ""), english.Plural(m.Links, "link", ""), m.Format)
	if m.EdgeSites < m.Sites {
		text += fmt.Sprintf("clients at %d of the sites and ", m.EdgeSites)
	}
	place := "behind"
	if m.OriginHops == 0 {
		place = "in"
	}
	if m.Origins > 1 {
		return text + fmt.Sprintf("the objects scattered over origins %s %d sites", place, m.Origins)
	}
	return text + fmt.Sprintf("the origin %s %s", place, strings.Join(m.Gateways, " and "))
}
