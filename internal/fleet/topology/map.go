package topology

import (
	"errors"
	"fmt"
	"slices"
	"strings"
)

// The limits of a map.
const (
	MaxSites = 2048
	maxLinks = 65536
)

// Map is a topology as a person gave it, before it is checked.
type Map struct {
	Format string // of the file; empty for a built-in map
	Sites  []Site
	Links  []Link
	Labels map[Site]string
}

// Graph returns the map's graph. A gateway is named by its ID, or else by its label. Sites that no
// links join to the first gateway are left out; see [Map.Warning].
func (m Map) Graph(gateways []string) (*Graph, error) {
	found, err := m.Find("gateway", gateways)
	if err != nil {
		return nil, err
	}
	g := New(m.Sites, m.Links, found)
	if len(g.sites) == 0 {
		return nil, errors.New("it has no sites")
	}

	joined := slices.DeleteFunc(slices.Clone(m.Sites), func(s Site) bool { return g.Distance(g.gateways[0], s) == Unreachable })
	if len(joined) < len(m.Sites) {
		g = New(joined, m.Links, found)
	}
	return g, nil
}

// Warning names the sites that [Map.Graph] left out of g. It is empty if there are none.
func (m Map) Warning(g *Graph) string {
	apart := slices.DeleteFunc(slices.Clone(m.Sites), g.Has)
	if len(apart) == 0 {
		return ""
	}
	return fmt.Sprintf("the map is disconnected: only the gateway's %d of its %d sites are kept, since no links lead from %.40q to %s",
		len(g.sites), len(m.Sites), g.gateways[0], some(apart))
}

// DefaultGateway returns the first site that has a link, or else the first site. The map must not be empty.
func (m Map) DefaultGateway() Site {
	linked := map[Site]bool{}
	for _, link := range m.Links {
		if link.A != link.B {
			linked[link.A], linked[link.B] = true, true
		}
	}
	return m.Sites[max(slices.IndexFunc(m.Sites, func(s Site) bool { return linked[s] }), 0)]
}

func (m *Map) addNode(id Site, label string) error {
	if _, twice := m.Labels[id]; twice || id == "" {
		return fmt.Errorf("each node needs an ID of its own, and one has %.40q", id)
	}
	if m.Labels == nil {
		m.Labels = map[Site]string{}
	}
	m.Sites, m.Labels[id] = append(m.Sites, id), strings.TrimSpace(label)
	return nil
}

// addEdge adds a link between nodes that addNode has added.
func (m *Map) addEdge(edge Link) error {
	for _, end := range []Site{edge.A, edge.B} {
		if _, known := m.Labels[end]; !known {
			return fmt.Errorf("the edge from %.40q to %.40q ends at %.40q, which is not a node", edge.A, edge.B, end)
		}
	}
	m.Links = append(m.Links, edge)
	return nil
}

// Find returns the sites that have some IDs or labels. Its error calls a site by its role.
func (m Map) Find(role string, names []string) ([]Site, error) {
	var found []Site
	for _, name := range names {
		site, err := m.find(role, strings.TrimSpace(name))
		if err != nil {
			return nil, err
		}
		found = append(found, site)
	}
	return found, nil
}

func (m Map) find(role, name string) (Site, error) {
	if slices.Contains(m.Sites, Site(name)) {
		return Site(name), nil
	}
	alike := slices.DeleteFunc(slices.Clone(m.Sites), func(s Site) bool {
		return name == "" || !strings.EqualFold(string(s), name) && !strings.EqualFold(m.Labels[s], name)
	})
	switch len(alike) {
	case 0:
		return "", fmt.Errorf("the %s %q is not one of its sites, which are %s", role, name, some(m.Sites))
	case 1:
		return alike[0], nil
	}
	return "", fmt.Errorf("the %s %q could be any of %s; give the ID of one", role, name, some(alike))
}

func (m Map) check() error {
	switch {
	case len(m.Sites) > MaxSites:
		return fmt.Errorf("it has more than %d sites, which is the limit", MaxSites)
	case len(m.Links) > maxLinks:
		return fmt.Errorf("it has more than %d links, which is the limit", maxLinks)
	}
	return nil
}

// some lists the first few sites.
func some(sites []Site) string {
	const shown = 8
	var quoted []string
	for _, site := range sites[:min(len(sites), shown)] {
		quoted = append(quoted, fmt.Sprintf("%.40q", site))
	}
	if len(sites) > shown {
		return fmt.Sprintf("%s and %d more", strings.Join(quoted, ", "), len(sites)-shown)
	}
	return strings.Join(quoted, ", ")
}
